"""Reading users' files of irradiance."""
