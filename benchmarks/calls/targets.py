"""Print a figure beside its target."""


def report(figure, target, is_met):
    print(f"{figure} (target: {target}; {'met' if is_met else 'MISSED'})", flush=True)
