CREATE TABLE format (version INTEGER NOT NULL);
INSERT INTO format VALUES (0);

-- Each cohort's imported columns are in a table of its own, subjects_<id>.
CREATE TABLE cohorts (id INTEGER NOT NULL, name TEXT NOT NULL, simulated BOOLEAN NOT NULL);

CREATE TABLE recordings (
    id BIGINT NOT NULL, cohort_id INTEGER NOT NULL, subject_id TEXT NOT NULL, path TEXT NOT NULL,
    scorings TEXT[], content_hash TEXT, fingerprint TEXT, stamp TEXT, method_version INTEGER NOT NULL,
    started TIMESTAMP, status TEXT NOT NULL, error TEXT,
    full_night BOOLEAN NOT NULL,  -- long enough to be eligible, with valid oximetry
    channels JSON, quality JSON, warnings TEXT[]
);

CREATE TABLE biomarkers (
    recording_id BIGINT NOT NULL, key TEXT NOT NULL, value DOUBLE, ci_low DOUBLE, ci_high DOUBLE, reason TEXT
);

-- Ensemble averages at 1 Hz, centred on their middle sample.
CREATE TABLE curves (
    recording_id BIGINT NOT NULL, key TEXT NOT NULL, average FLOAT[] NOT NULL,
    first_s INTEGER NOT NULL, last_s INTEGER NOT NULL, fallback BOOLEAN NOT NULL, count INTEGER NOT NULL
);

-- Five minutes each; the spectra run from 0 to 0.5 Hz in steps of 0.01.
CREATE TABLE segments (
    recording_id BIGINT NOT NULL, start_s INTEGER NOT NULL, des_sev DOUBLE,
    rr_hf DOUBLE, rr_hf_nu DOUBLE, rr_lf_hf DOUBLE, rr_peak_hz DOUBLE,
    flow_hf DOUBLE, flow_hf_nu DOUBLE, flow_lf_hf DOUBLE, flow_peak_hz DOUBLE,
    peak_gap_hz DOUBLE, resp_rate DOUBLE, coherence DOUBLE, rr_spectrum FLOAT[], flow_spectrum FLOAT[]
);

-- The night that stands for each subject: the first full one, else the first that could be scored.
CREATE VIEW counted_recordings AS
SELECT * FROM recordings WHERE status = 'scored'
QUALIFY 1 = row_number() OVER (
    PARTITION BY cohort_id, subject_id ORDER BY full_night DESC, started NULLS LAST, path
);
