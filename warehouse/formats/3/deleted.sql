-- A mark for each deleted subject, so that bringing one back can be said: sha256(salt || ID). A cohort has one salt.
CREATE TABLE deleted (cohort_id INTEGER NOT NULL, salt TEXT NOT NULL, mark TEXT NOT NULL);
