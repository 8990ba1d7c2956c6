"""The benchmarks of first runs, refits and growth, one after the other. Keep the machine idle.

python scripts/benchmarks/benchmark_speed.py [PYTHON]

PYTHON is an interpreter with another version of mcsim, to compare with. The peers are timed if R
has them. It takes about a quarter of an hour.
"""

import sys

import benchmark_baseline
import benchmark_growth
import benchmark_large_ate
import benchmark_limit
import benchmark_peers

from mcsim.kernels.compiled_cache import processor

if __name__ == "__main__":
    print(*processor().split()[:2], "with" if "+avx512f" in processor() else "without", "AVX-512")
    if sys.argv[1:]:
        benchmark_baseline.main(sys.argv[1])
        benchmark_large_ate.main(sys.argv[1])
    benchmark_peers.main()  # from here on, one core
    benchmark_limit.main()
    benchmark_growth.main(sizes=(10_000, 100_000))
