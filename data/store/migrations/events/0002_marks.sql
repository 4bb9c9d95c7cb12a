-- Whether close sensors saw a steady sky, and whether a learnt shadow explains the event.
ALTER TABLE events ADD COLUMN local INTEGER NOT NULL DEFAULT 0;
ALTER TABLE events ADD COLUMN shadow INTEGER NOT NULL DEFAULT 0;
