"""A small compiler that turns formulas into vector instructions.

Use it only for arithmetic that has been measured to need it. Ordinary numba is easier to read.

A *routine* is a Python function that is run once, while a kernel is being compiled. Its arguments
are then symbolic: they stand for numbers that are not yet known. Each operation on them appends an
instruction to the kernel, and that is called tracing. This routine sums the squares of the positive
numbers in an array:

>>> from mcsim.kernels.jit import traced_kernel
>>> from mcsim.kernels.vectors.lanes import blocks, lane_zeros, load, running, total
>>> from mcsim.kernels.vectors.values import where
>>> @traced_kernel
... def sum_positive_squares(numbers) -> float:
...     sums = running(numbers)  # a running sum in each lane
...     for start in blocks(numbers):  # a loop in the compiled code
...         x = load(numbers, start)  # 8 or 16 numbers, which are called lanes
...         sums += where(x > 0, x * x, 0.0)  # every lane at once
...     return total(sums)
>>> numbers = lane_zeros(3)  # padded with zeros to a whole number of blocks
>>> numbers[:3] = [3, -1, 4]
>>> sum_positive_squares(numbers)
25.0

Python's own `if` and `for` act during tracing, so they can use only what is known by then, and a
`for` over `range(4)` writes its body four times. What must act when the kernel runs has a
replacement:

| In Python                    | In a routine                              |
|------------------------------|-------------------------------------------|
| `for i in range(n)`          | `for i in loop(n)`                        |
| `while test`                 | `for _ in loop_while(lambda: test)`       |
| `if test`                    | `with when(test)`                         |
| `a if test else b`           | `where(test, a, b)`                       |
| `and`, `or`, `not`           | `&`, `|`, `is_false`                      |
| `min`, `max`, `int`          | `lesser`, `greater`, `whole_part`         |
| a name that a loop changes   | `variable`, with `set`, `+=` and the like |

Every other construct either means what it means in Python, or raises a `TracingError` when the
kernel is compiled. There are four limits. Numbers are NumPy's, so integers wrap around at 64 bits
and dividing by zero raises nothing. A product and a sum may be fused, which saves one rounding. An
index beyond the end of an array is not noticed. And an action on a Python object, such as `print`
or a list's `append`, happens once, during tracing.

`values` and `arrays` hold the symbolic numbers and arrays. `tracing` has the loops and the link to
numba, and `source_checks` refuses loops that would not act as Python's do. `lanes` has the vector
operations, from which `special` builds exp, log and the normal distribution function.
`packing` moves the lanes that are needed side by side.
"""
