"""The parts that models are made of: distributions, arrival streams, stations and routing."""
