-- Nights scored in format 1 have NULL in all of these until the next ingest.
ALTER TABLE recordings ADD COLUMN verdict TEXT;  -- sound, doubtful or unusable; the findings are in quality
ALTER TABLE recordings ADD COLUMN options JSON;  -- those that the night was scored with
ALTER TABLE recordings ADD COLUMN other_files JSON;  -- the paths of its scorings, parts and companions
ALTER TABLE recordings ADD COLUMN set_aside TEXT;  -- an editor's reason; NULL for a night in use

-- The night that stands for each subject: the earliest of those that rank best.
CREATE OR REPLACE VIEW counted_recordings AS
SELECT * FROM recordings WHERE status = 'scored'
QUALIFY 1 = row_number() OVER (
    PARTITION BY cohort_id, subject_id
    ORDER BY
        set_aside IS NOT NULL,
        verdict IS NOT DISTINCT FROM 'unusable',
        (quality->>'on_pap') IS NOT DISTINCT FROM 'true',
        full_night DESC,
        started NULLS LAST,
        path
);
