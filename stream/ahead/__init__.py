"""Looking ahead: ramp probabilities, cloud motion and plant ramps."""
