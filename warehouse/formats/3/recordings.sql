-- Why a night failed, as a finding with its kind. Older failures have only the sentence in error.
ALTER TABLE recordings ADD COLUMN failure JSON;

-- An uploaded night's path is that of a temporary folder, so it is known by its subject and its file's name.
ALTER TABLE recordings ADD COLUMN uploaded BOOLEAN;
UPDATE recordings SET uploaded = regexp_matches(parse_path(path)[-2], '^apnearisk-\w{8}$') IS TRUE;

-- Older formats did not say which nights of a simulated cohort were the simulated ones.
ALTER TABLE recordings ADD COLUMN simulated BOOLEAN;
UPDATE recordings SET simulated = cohort_id IN (SELECT id FROM cohorts WHERE cohorts.simulated);
