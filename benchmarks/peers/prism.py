"""The compared models in the PRISM language, which Storm reads. Each has one reward."""

import math


def tandem(load: float, fast_cap: int, slow_cap: int) -> str:
    """Erlang-2 queues of means 1 and 4. `a` and `b` count the stages of work left at each."""
    return f"""ctmc
    module tandem
      a : [0..{2 * fast_cap}];
      b : [0..{2 * slow_cap}];
      [] a <= {2 * fast_cap - 2} -> {load / 4} : (a'=a+2);
      [] a > 0 & (mod(a, 2) = 0 | b > {2 * slow_cap - 2}) -> 2 : (a'=a-1);
      [] mod(a, 2) = 1 & b <= {2 * slow_cap - 2} -> 2 : (a'=a-1) & (b'=b+2);
      [] b > 0 -> 0.5 : (b'=b-1);
    endmodule
    rewards true : ceil(a/2) + ceil(b/2); endrewards
    """


def ring(cap: int) -> str:
    """Three queues in a ring, of variances 2, 1/2 and 1/2, with at most `cap` customers in all.

    The first queue's balanced hyperexponential is written as the equal two-stage Coxian.
    """
    likely = (1 + math.sqrt(1 / 3)) / 2
    first, second = 2 * likely, 2 * (1 - likely)
    done = likely * first + (1 - likely) * second
    servers = {"a": (done, first - done, second), "b": (0, 2, 2), "c": (0, 2, 2)}
    lines = []
    for (own, (early, onward, late)), to in zip(servers.items(), "bca", strict=True):
        leave = f"({own}'={own}-1) & (p{own}'=0)"
        lines += [
            f"[] a + b + c < {cap} -> 0.18 : ({own}'={own}+1);",
            f"[] {own} > 0 & p{own} = 0 -> {onward} : (p{own}'=1);",
            *(
                f"[] {own} > 0 & p{own} = {stage} ->"
                f" {0.2 * rate} : {leave} + {0.8 * rate} : {leave} & ({to}'={to}+1);"
                for stage, rate in enumerate((early, late))
                if rate
            ),
        ]
    variables = " ".join(f"{own} : [0..{cap}]; p{own} : [0..1];" for own in servers)
    return f"""ctmc
    module ring {variables} {" ".join(lines)} endmodule
    rewards true : a + b + c; endrewards
    """


def bursty_queue(cap: int) -> str:
    """Twenty two-state sources, lumped, into Erlang-4 service; `w` counts the stages left."""
    return f"""ctmc
    module queue
      w : [0..{4 * cap}] init 80;
      on : [0..20] init 0;
      [] w <= {4 * cap - 4} -> 0.01 * (20 - on) + 0.04 * on : (w'=w+4);
      [] w > 0 -> 4 : (w'=w-1);
      [] on < 20 -> 0.04 * (20 - on) : (on'=on+1);
      [] on > 0 -> 0.01 * on : (on'=on-1);
    endmodule
    rewards true : ceil(w/4); endrewards
    """


def fork_join_net(tokens: int) -> str:
    """The places P4 and P5 follow from the other three. The reward is that P1 is empty."""
    return f"""ctmc
    module net
      p1 : [0..{tokens}] init {tokens};
      p2 : [0..{tokens}];
      p3 : [0..{tokens}];
      [] p1 > 0 -> 1 : (p1'=p1-1) & (p2'=p2+1) & (p3'=p3+1);
      [] p2 > 0 -> 1 : (p2'=p2-1);
      [] p3 > 0 -> 1 : (p3'=p3-1);
      [] p1 + p2 < {tokens} & p1 + p3 < {tokens} -> 1 : (p1'=p1+1);
    endmodule
    rewards p1 = 0 : 1; endrewards
    """
