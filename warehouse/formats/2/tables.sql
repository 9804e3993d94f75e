-- The imports that can be taken back. The cohort's table as it was before each is kept as before_import_<id>.
CREATE TABLE imports (
    id BIGINT NOT NULL, cohort_id INTEGER NOT NULL, file TEXT NOT NULL, imported TIMESTAMP NOT NULL,
    made_cohort BOOLEAN NOT NULL, was_simulated BOOLEAN NOT NULL
);

-- PAP use in hours a night, from a provider's nightly export. Of a subject's rows, that of the latest import counts.
CREATE TABLE pap_use (
    cohort_id INTEGER NOT NULL, import_id BIGINT NOT NULL, subject_id TEXT NOT NULL,
    first_date DATE NOT NULL, last_date DATE NOT NULL,
    first_nights DOUBLE[] NOT NULL,  -- each of the first 91 nights
    periods DOUBLE[] NOT NULL        -- the mean of each 91 nights, counted from first_date
);
