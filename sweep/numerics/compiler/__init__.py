"""A compiler from a plain subset of Python to machine code, by way of LLVM. `numerics.jit` is its interface.

A function is compiled for the types of its arguments, and means what it means in Python, with these limits.

- Values are numbers (bool, int, float, complex), None, tuples and named tuples, NumPy arrays and NumPy records.
  Global names are read once, as constants.
- Statements are assignment, `if`, `while`, `for` over a range, a tuple or an array, `break`, `continue` and `return`.
- An array can be indexed, sliced without a step, and filled with a number. It has no arithmetic and no methods.
  Indices are not checked, and only a literal one can count from the end.
- `np.empty` and `np.zeros` may be called outside loops. The array lives until the function returns.
- It can call other compiled functions, though not itself, and those in `library`.
- Nothing raises. Floats give inf and NaN as NumPy's do, and an int divided by 0 is 0. An int has 64 bits, and an
  unsigned one 32 or 64.
- Where paths meet, a variable takes the wider of its types: `1 if test else 0.5` is a float.

Anything else is a `CompileError` that shows the line.
"""
