"""Monte Carlo studies and estimation for partially identified parameters."""
