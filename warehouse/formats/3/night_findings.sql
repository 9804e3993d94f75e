-- A night's warnings, and the reasons for its missing values, as findings. The columns warnings and reason keep the
-- sentences, for those who read the warehouse with SQL.
ALTER TABLE recordings ADD COLUMN findings JSON;
ALTER TABLE biomarkers ADD COLUMN finding JSON;

-- Older formats hold sentences only. Here, and only here, a kind and an option are told from the words.
CREATE TEMP MACRO flag_in(sentence) AS
    regexp_extract(sentence, '(?s)^(|.*?[ (])--(label|channel|wake-start)\b(.*)$', ['before', 'flag', 'after']);

CREATE TEMP MACRO as_finding(kind, severity, sentence) AS json_object(
    'kind', kind, 'severity', severity,
    'template', if(flag_in(sentence).flag = '', '{text}', '{before}{use}{after}'),
    'values', if(flag_in(sentence).flag = '', json_object('text', sentence), json_object(
        'before', flag_in(sentence).before, 'after', flag_in(sentence).after,
        'use', json_object('option', replace(flag_in(sentence).flag, '-', '_')))));

CREATE TEMP MACRO as_doubt(old) AS json_object(
    'kind', old->>'key', 'severity', if((old->>'key') = 'too_little_spo2', 'unusable', 'doubt'),
    'template', if((old->>'remedy') = '', '{message}', '{message} {remedy}'),
    'values', json_object(
        'title', old->>'title', 'message', as_finding(old->>'key', 'note', old->>'message'),
        'remedy', if((old->>'remedy') = '', old->'remedy', as_finding('remedy', 'note', old->>'remedy')),
        'withholds', old->'withholds'));

CREATE TEMP MACRO notice_kind(quality, sentence) AS
    json_keys(quality, '$.notices')[list_position(quality->>'$.notices.*', sentence)];

-- The verdict's findings came first among the warnings.
UPDATE recordings SET findings = to_json(list_concat(
    [as_doubt(old) FOR old IN coalesce(quality->'$.findings[*]', [])],
    [CASE WHEN notice_kind(quality, sentence) IS NOT NULL THEN as_finding(notice_kind(quality, sentence), 'note', sentence)
          WHEN sentence LIKE 'Scoring labels not understood%' THEN as_finding('labels left out', 'note', sentence)
          WHEN sentence LIKE 'The pulse comes from the oximeter%' THEN as_finding('smoothed_pulse', 'warning', sentence)
          ELSE as_finding('stored', 'warning', sentence) END
     FOR sentence IN warnings[coalesce(json_array_length(quality, '$.findings'), 0)::INTEGER + 1:]]));

UPDATE biomarkers SET finding = known.finding
FROM (SELECT reason, as_finding(if(reason LIKE 'Needs scored%', 'not_scored', 'stored'), 'note', reason) AS finding
      FROM (SELECT DISTINCT reason FROM biomarkers WHERE reason IS NOT NULL)) known
WHERE biomarkers.reason = known.reason;

DROP MACRO notice_kind;
DROP MACRO as_doubt;
DROP MACRO as_finding;
DROP MACRO flag_in;
