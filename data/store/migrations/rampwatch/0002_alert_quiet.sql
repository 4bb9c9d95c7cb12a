-- With this, an open alert still ends at the right time after its site has left the configuration.
ALTER TABLE alerts ADD COLUMN quiet_s REAL;
