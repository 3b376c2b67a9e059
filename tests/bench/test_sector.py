import pytest

from parda.bench import sector
from parda.bench.projection import Network
from parda.errors import InputError
from parda.parallel.communicator import Communicator


@pytest.mark.parallel
def test_the_projection_prices_what_real_ranks_send(ferret, shared_path):
    comm = Communicator.world()
    figures = sector.run(comm, shared_path, 4, 6, 3 * comm.size, Network(latency=1.0, bandwidth=1e30))
    counted, projected = figures["counted_on_the_slowest_rank"], figures["projected_ms"]
    assert figures["sectors_in_the_globe"] == 3 and (counted["messages"] > 20) == (comm.size > 1)
    assert projected["messages"] == pytest.approx(1e3 * counted["messages"])
    assert projected["reductions"] >= 4e3 * counted["reductions"] > 0
    with pytest.raises(InputError, match="Start from 89 to 1000 ranks"):
        sector.run(comm, shared_path, 4, 6, 1000, Network(1.0, 1.0))
