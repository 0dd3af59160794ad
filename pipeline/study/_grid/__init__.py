"""A study's parameters, and the model at each point of their grid."""
