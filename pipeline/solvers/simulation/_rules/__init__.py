"""The simulator of Petri nets and users' chains."""
