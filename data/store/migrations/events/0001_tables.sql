-- Format 1. Times are Unix milliseconds.

CREATE TABLE events (
    id TEXT NOT NULL,
    site TEXT NOT NULL,
    sensor TEXT NOT NULL,
    start INTEGER NOT NULL,
    "end" INTEGER NOT NULL,
    peak INTEGER NOT NULL,
    window_s REAL NOT NULL,
    direction TEXT NOT NULL,
    delta REAL NOT NULL,
    ghi REAL NOT NULL,
    z REAL NOT NULL,
    class TEXT NOT NULL,
    calibration INTEGER,
    provisional INTEGER NOT NULL,
    PRIMARY KEY (site, start, id)
) WITHOUT ROWID;
CREATE INDEX events_by_start ON events (start, id);
