"""Answers about all requests at once. No I/O, and no clock but the one that is handed in.

A question is a formula over what a request may hold. The solver finds a request that satisfies it, shows that there is
none, or says that it cannot tell. Each request that it finds is put to the real authorizer before anyone sees it.

    formulas, atoms         and, or and not, over tests of one value or list
    automata, values        whether one value can pass some tests and fail others
    variables, solver       the same for values that policy variables tie together; for whole formulas
    encoding                statements and the authorizer's verdict, as formulas
    requests, subjects      what a request to s3guard can hold; who can send it
    searching               the requests of a configuration, and examples from them
    grouping, differences   callers and actions that are alike; where two verdicts differ
    who_can, escalation, listing, rules, changes, policy_changes     the questions
"""
