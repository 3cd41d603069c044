"""Start the longest files first, so that no worker is left alone with one at the end."""

LONGEST_FIRST = [
    "test_manual.py",
    "test_database_outages.py",
    "test_lost_workers.py",
    "test_drill.py",
    "test_backups_and_upgrades.py",
    "test_redis_outages.py",
    "test_start_and_stop.py",
    "test_examples.py",
    "test_cluster.py",
    "test_state_machine.py",
    "test_worst_cases.py",
    "test_accessibility.py",
]


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(LONGEST_FIRST)}
    items.sort(key=lambda item: places.get(item.path.name, len(places)))
