"""Many small MAP/PH/1 queues, solved together along a batch axis."""
