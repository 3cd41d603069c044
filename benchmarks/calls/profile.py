"""Measure each process's share of a call's time: `python -m benchmarks.calls.profile`."""

from benchmarks.calls import gateways, load

CALLS = 1000


def processor_s(stack):
    def spent(*processes):
        return sum(sum(process.cpu_times()[:2]) for process in processes)

    web, worker, scheduler, postgres, valkey = map(
        stack.part, ("web", "worker", "scheduler", "postgres", "valkey")
    )
    return {
        "web": spent(web, *web.children()),
        "worker": spent(worker, *worker.children(recursive=True)),
        "PostgreSQL": spent(postgres, *postgres.children()),
        "Valkey": spent(valkey),
        "scheduler": spent(scheduler),
    }


def main():
    with gateways.echo() as port, gateways.Callwarden.running(port) as ours:
        load.calls_a_second([ours.rest() for _ in range(16)])
        before = processor_s(ours.stack)
        print(f"median call: {load.median_ms(ours.rest(), CALLS):.1f} ms")
        for name, after in processor_s(ours.stack).items():
            print(f"{name}: {(after - before[name]) * 1000 / CALLS:.1f} ms of processor time")


if __name__ == "__main__":
    main()
