-- Format 1. Times are Unix milliseconds, and dates are ISO 8601 text.

CREATE TABLE marks (name TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;

-- Keys stay the same when the configuration changes.
CREATE TABLE sensors (key INTEGER PRIMARY KEY, site TEXT NOT NULL, sensor TEXT NOT NULL, UNIQUE (site, sensor));

CREATE TABLE journal (seq INTEGER PRIMARY KEY AUTOINCREMENT, kind TEXT NOT NULL, body BLOB NOT NULL, arrived INTEGER);

-- Events on their way to events.db: MessagePack, a list for each of its columns.
CREATE TABLE new_events (seq INTEGER PRIMARY KEY AUTOINCREMENT, body BLOB NOT NULL);

CREATE TABLE alerts (
    id TEXT PRIMARY KEY,
    site TEXT NOT NULL,
    kind TEXT NOT NULL,
    severity TEXT NOT NULL,
    start INTEGER NOT NULL,
    "end" INTEGER,
    message TEXT NOT NULL,
    sensor TEXT,
    peak INTEGER,
    window_s REAL,
    delta REAL,
    z REAL,
    last INTEGER,
    probability REAL,
    percent_min REAL,
    provisional INTEGER NOT NULL,
    faults TEXT NOT NULL, -- JSON
    revision INTEGER NOT NULL,
    acknowledged INTEGER
) WITHOUT ROWID;
CREATE INDEX alerts_by_start ON alerts (start, id);
CREATE INDEX alerts_by_site ON alerts (site, start, id);
CREATE INDEX open_alerts ON alerts (start, id) WHERE "end" IS NULL;

-- Alerts that a receiver has yet to hear the end of.
CREATE TABLE outbox (
    receiver TEXT NOT NULL,
    alert TEXT NOT NULL,
    changes INTEGER NOT NULL, -- Counts up, so that a delivery cannot hide a change that came during it.
    queued INTEGER, -- Since when a change has been waiting; null if none is.
    severity TEXT, -- What the receiver knows the alert as, and since when.
    fired INTEGER,
    PRIMARY KEY (alert, receiver)
) WITHOUT ROWID;
CREATE INDEX outbox_by_receiver ON outbox (receiver, queued);

CREATE TABLE mutes (site TEXT PRIMARY KEY, until INTEGER NOT NULL, reason TEXT NOT NULL) WITHOUT ROWID;

CREATE TABLE days (
    id TEXT NOT NULL,
    site TEXT NOT NULL,
    sensor TEXT NOT NULL,
    date TEXT NOT NULL,
    kt REAL,
    dci REAL,
    darr REAL,
    ndarr REAL,
    sky_class TEXT NOT NULL,
    coverage REAL NOT NULL,
    samples INTEGER NOT NULL,
    step_s REAL NOT NULL,
    provisional INTEGER NOT NULL,
    wavelet TEXT NOT NULL, -- JSON
    fault TEXT,
    PRIMARY KEY (date, site, sensor)
);
CREATE INDEX days_by_site ON days (site, date, sensor);
CREATE INDEX days_by_sensor ON days (sensor, date, site);

CREATE TABLE calibrations (
    site TEXT NOT NULL,
    version INTEGER NOT NULL,
    as_of TEXT NOT NULL,
    method TEXT NOT NULL,
    provisional INTEGER NOT NULL,
    body TEXT NOT NULL, -- JSON
    PRIMARY KEY (site, version)
);

-- `revision` grows with each change, which is how a running service finds them.
CREATE TABLE in_force (
    site TEXT PRIMARY KEY,
    version INTEGER NOT NULL,
    pinned INTEGER NOT NULL,
    revision INTEGER NOT NULL UNIQUE
);

CREATE TABLE nightly_runs (
    site TEXT PRIMARY KEY,
    ran INTEGER NOT NULL,
    succeeded INTEGER,
    status TEXT NOT NULL,
    message TEXT NOT NULL
);

-- The service turns a row's alerts into notifications, and then marks it as told.
CREATE TABLE drift (site TEXT PRIMARY KEY, body TEXT NOT NULL, told INTEGER NOT NULL) WITHOUT ROWID;

-- A cache of what fits need from history. The last four columns are null for a day with no complete sensor, and
-- the last for one whose readings retention has deleted.
CREATE TABLE profiles (
    site TEXT NOT NULL,
    date TEXT NOT NULL,
    source TEXT NOT NULL,
    kt REAL,
    rmsd REAL,
    darr TEXT, -- JSON
    ramps BLOB, -- NumPy .npz
    PRIMARY KEY (site, date)
);
