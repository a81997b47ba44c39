"""``ucm cache``: find or clear the cache."""

import argparse

from ucm_pymc._utils.cache import cache_contents, clear_cache

_TITLES = {"kernels": "Compiled code", "fred": "Downloads"}


def cache(args: argparse.Namespace) -> None:
    """Print each folder with its size, after emptying it if asked."""
    if args.clear:
        clear_cache()
    for name, (folder, count, size) in cache_contents().items():
        print(f"{_TITLES[name]}: {count} file{'s' * (count != 1)}, {size / 1e6:.1f} MB in {folder}")
