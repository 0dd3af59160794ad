"""A line of single servers, in the terms of Cimba, which compiles these classes."""

import cimba as cb


class Line(cb.Model):
    customers: cb.Container


class Last(cb.Model):
    service: cb.Input[float]
    line: Line
    waiting: cb.Output[float]

    def __init__(self) -> None:
        self.line = Line()

    @cb.process
    def serve(self) -> None:
        while True:
            self.line.customers.get(1)
            cb.hold(self.service.next())

    @cb.on_end
    def measure(self) -> None:
        self.waiting = self.line.customers.mean_level()


class Station(Last):
    following: cb.Ref[Line]

    @cb.process
    def serve(self) -> None:
        while True:
            self.line.customers.get(1)
            cb.hold(self.service.next())
            self.following.customers.put(1)


class Source(cb.Model):
    gap: cb.Input[float] = cb.inputs.dist.exponential(mean=1)
    stations: list[Station]
    last: Last
    first: cb.Ref[Line]

    @cb.process
    def arrive(self) -> None:
        while True:
            cb.hold(self.gap.next())
            self.first.customers.put(1)
