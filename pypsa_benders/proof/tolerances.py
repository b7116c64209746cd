"""Every tolerance that the proof rests on. None of them is a knob for speed.

"Scaled" numbers are in a block's units, in which a large load is 100 and a typical running cost about 1.
"""

# A row may be missed by this share of its own size, and never by more than the scaled amount ...
ROW_SHARE, ROW_AMOUNT = 1e-6, 5e-7
# ... unless double precision cannot tell: beside a level of 1e12, it resolves no less than 1e-4.
ROUNDING = 1e-14
# A scaled side below this is what is left of a subtraction, and asks for nothing.
LEAST_SIDE = 1e-15

# A scaled reduced cost below the first is zero. So is one below the second, if its column has no limit.
DUAL_NOISE, DUAL_TOLERANCE = 1e-10, 1e-7
# A feasibility cut allows for a column whose reduced cost counts as zero to move by this much and its own size.
NEGLECTED_REACH = 1e3
# A scaled bound beyond this counts as no limit, since it would blow up a reduced cost that is mere tolerance.
FAR = 1e8
# A capacity's reduced cost is zero if its terms cancel to this share of their size.
CANCELLED = 1e-9
# Along a ray, the cost counts as falling if it does so by this share of its terms.
FALLING = 1e-7

# A lower bound may exceed a plan's cost by this share of the costs' size. More is a fault.
CROSSING = 1e-6
# Where costs cancel to less than this share of their size, the gap is taken on that share.
ZERO_COST = 1e-6
# Where a near-optimal plan's objective is less than this share of the optimum's terms, its gap is taken on that share.
ZERO_OBJECTIVE = 1e-2
