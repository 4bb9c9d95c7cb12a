-- Whether the day may hold late readings that have not been searched for events.
ALTER TABLE profiles ADD COLUMN backlog INTEGER NOT NULL DEFAULT 0;

-- When each version came into force, so that late readings are scored as they would have been on time.
CREATE TABLE in_force_since (
    site TEXT NOT NULL,
    since INTEGER NOT NULL,
    version INTEGER NOT NULL,
    PRIMARY KEY (site, since)
) WITHOUT ROWID;
INSERT INTO in_force_since SELECT site, strftime('%s', 'now') * 1000, version FROM in_force;
