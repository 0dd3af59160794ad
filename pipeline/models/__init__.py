"""Typed models, as an alternative to mappings in the study format. Their fields are the same."""

from pipeline.models._arrivals import BMAP, MMAP, MMPP, MarkedBatch, Poisson, Renewal
from pipeline.models._base import Initial
from pipeline.models._coupled import CoupledProcessors
from pipeline.models._destinations import Dispatch
from pipeline.models._distributions import (
    Coxian,
    Deterministic,
    Discrete,
    Erlang,
    Exponential,
    Fit,
    Gamma,
    Hyperexponential,
    Lognormal,
    PhaseType,
    Uniform,
    Weibull,
)
from pipeline.models._fork_join import ForkJoin
from pipeline.models._markov import ChainTransition, MarkovChain, Variable
from pipeline.models._network import Network
from pipeline.models._petri import NetTransition, PetriNet
from pipeline.models._polling import Bernoulli, Limited, PolledQueue, Polling
from pipeline.models._queue import Queue
from pipeline.models._routing import Cycle, RoutingTable, Series
from pipeline.models._shortest_queue import ShortestQueue
from pipeline.models._station import MSP, Station

__all__ = [
    "BMAP",
    "MMAP",
    "MMPP",
    "MSP",
    "Bernoulli",
    "ChainTransition",
    "CoupledProcessors",
    "Coxian",
    "Cycle",
    "Deterministic",
    "Discrete",
    "Dispatch",
    "Erlang",
    "Exponential",
    "Fit",
    "ForkJoin",
    "Gamma",
    "Hyperexponential",
    "Initial",
    "Limited",
    "Lognormal",
    "MarkedBatch",
    "MarkovChain",
    "NetTransition",
    "Network",
    "PetriNet",
    "PhaseType",
    "Poisson",
    "PolledQueue",
    "Polling",
    "Queue",
    "Renewal",
    "RoutingTable",
    "Series",
    "ShortestQueue",
    "Station",
    "Uniform",
    "Variable",
    "Weibull",
]
