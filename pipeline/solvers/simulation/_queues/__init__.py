"""The simulator of models with arrivals and queues."""
