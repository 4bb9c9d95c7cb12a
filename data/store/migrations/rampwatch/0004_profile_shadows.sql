-- JSON: for each sensor, the edges of its shadows as they stood at the end of that day.
ALTER TABLE profiles ADD COLUMN shadow_edges TEXT;
