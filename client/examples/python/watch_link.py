"""Create a link, stream synthetic samples into it, and print its bounds.

Usage: python3 watch_link.py [ADDRESS]
"""

import sys
import uuid
from collections.abc import Iterator

import grpc
from google.protobuf.duration_pb2 import Duration

from qbound.v1 import link_pb2, report_pb2, samples_pb2, settings_pb2
from qbound.v1.link_pb2_grpc import LinkServiceStub

PERIODS = 3
SLOTS = 100  # in a period
TIMEOUT = 30  # seconds, for each call


def create(links: LinkServiceStub, name: str) -> None:
    """Make a link that sends 1 Mbit in a slot, and holds 2 Mbit."""
    settings = settings_pb2.Settings(
        slot=Duration(nanos=10_000_000),
        period=Duration(seconds=1),
        capacity_bits_per_second=100e6,
        buffer_bits=2e6,
    )
    link = link_pb2.Link(name=name, settings=settings)
    links.CreateLink(link_pb2.CreateLinkRequest(link=link), timeout=TIMEOUT)


def batches(name: str) -> Iterator[link_pb2.IngestRequest]:
    """Yield a batch for each period, with a burst in every tenth slot."""
    for period in range(PERIODS):
        burst = (3 + period) * 1e6
        bits = [0.5e6 if slot % 10 else burst for slot in range(SLOTS)]
        samples = samples_pb2.Samples(first_slot=period * SLOTS, bits=bits)
        yield link_pb2.IngestRequest(id=period, link=name, samples=samples)


def ingest(links: LinkServiceStub, name: str) -> None:
    """Return once every batch is on the server's disk."""
    for answer in links.Ingest(batches(name), timeout=TIMEOUT):
        if answer.HasField("refusal"):
            sys.exit(f"batch {answer.id}: {answer.refusal.message}")


def describe(report: report_pb2.PeriodReport) -> str:
    """Give the observed loss, and the leading model's bracket."""
    model = report.independent
    if report.leading_model == settings_pb2.MODEL_CORRELATED:
        model = report.correlated
    loss = model.average.loss_ratio
    return (
        f"period {report.period}: lost {report.observed.loss_ratio}, "
        f"model [{loss.lower}, {loss.upper}]"
    )


def watch(links: LinkServiceStub, name: str) -> None:
    """Print each period's report, from the first."""
    request = link_pb2.WatchRequest(link=name, from_period=0)
    for event in links.Watch(request, timeout=TIMEOUT):
        if event.HasField("report"):
            print(describe(event.report))
            if event.report.period == PERIODS - 1:
                return


def main() -> None:
    address = sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:7433"
    name = f"python-example-{uuid.uuid4().hex[:8]}"
    with grpc.insecure_channel(address) as channel:
        links = LinkServiceStub(channel)
        try:
            create(links, name)
            ingest(links, name)
            watch(links, name)
        except grpc.RpcError as error:
            sys.exit(f"{address}: {error.details()}")


if __name__ == "__main__":
    main()
