"""Who leads."""

from testbed.wait import eventually


def leader_among(operators):
    def the_one():
        for operator in operators:
            if (code := operator.process.poll()) is not None:
                raise RuntimeError(f"{operator.url} exited with {code}:\n{operator.log()[-2000:]}")
        leading = [o for o in operators if o.probe("/readyz") == 200 and o.metric("rolekeeper_leader")]
        return len(leading) == 1 and leading[0]

    return eventually(the_one, timeout=90)
