import pytest

from codedcast_client.multicast import SeededLoss


def survivors(loss, batches, each):
    spans = ((n, span) for n in range(batches) for span in loss.spared(10 * each, 10))
    return [n * each + at // 10 for n, (start, end) in spans for at in range(start, end, 10)]


@pytest.mark.parametrize("chance", [0, 0.01, 0.5, 1])
def test_a_seed_loses_the_same_datagrams_however_they_are_batched(chance):
    left = survivors(SeededLoss(chance, "1 a"), 500, 40)
    assert left == survivors(SeededLoss(chance, "1 a"), 20_000, 1)
    assert 1 - len(left) / 20_000 == pytest.approx(chance, rel=0.2)
    assert (left == survivors(SeededLoss(chance, "1 b"), 500, 40)) == (chance in (0, 1))
