"""Solve the scenarios' models as one program, to test building and writing without Benders."""

import highspy
import numpy as np
import pytest
from scipy.sparse import csr_array, diags_array, hstack, vstack

from pypsa_benders.network.build.recipes import recipes
from pypsa_benders.network.copying import from_network
from pypsa_benders.network.keywords import ModelOptions
from pypsa_benders.network.write.tables import write_results
from pypsa_benders.problem.model import ScenarioSolution


def solve_stacked(source, **keywords):
    """Build, solve and write back a network or `Scenarios`. Return the total cost."""
    scenarios = source if hasattr(source, "joint") else from_network(source)
    options = ModelOptions.from_keywords(**keywords)
    models, layouts = zip(*(recipe.build() for recipe in recipes(scenarios, options)), strict=True)
    solutions, total = solve_models(models, scenarios.weights, scenarios.risk)
    write_results(scenarios, options, layouts, iter(solutions), total)
    return total


def solve_models(models, weights, risk=None):
    names = list(dict.fromkeys(name for model in models for name in model.shared_names))
    size, places = len(names), []
    for model in models:
        place = np.full(len(model.cost), -1)
        place[model.shared] = [names.index(name) for name in model.shared_names]
        own = place < 0
        place[own] = size + np.arange(own.sum())
        size += own.sum()
        places.append(place)

    cost, curvature, integer = np.zeros(size), np.zeros(size), np.zeros(size, bool)
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    blocks, running = [], np.zeros((len(models), size))
    for number, (model, place, weight) in enumerate(zip(models, places, weights, strict=True)):
        operating = place >= len(names)
        running[number, place[operating]] = model.cost[operating]
        cost[place] += weight * model.cost * np.where(operating, 1 - risk.omega if risk else 1, 1)
        curvature[place] += 0 if model.quadratic is None else weight * model.quadratic
        lower[place] = np.maximum(lower[place], model.lower)
        upper[place] = np.minimum(upper[place], model.upper)
        integer[place[model.shared]] = model.shared_integer
        own = model.matrix
        blocks.append(csr_array((own.data, place[own.indices], own.indptr), (own.shape[0], size)))
    matrix = vstack(blocks)
    row_lower = np.concatenate([model.row_lower for model in models])
    row_upper = np.concatenate([model.row_upper for model in models])
    if risk:  # columns for the value at risk and each scenario's excess over it
        count = len(models)
        excess = csr_array(np.hstack([-running, np.ones((count, 1)), np.eye(count)]))
        matrix = vstack([hstack([matrix, csr_array((matrix.shape[0], count + 1))]), excess])
        row_lower, row_upper = np.r_[row_lower, np.zeros(count)], np.r_[row_upper, np.full(count, np.inf)]
        cost = np.r_[cost, risk.omega, risk.omega * weights / (1 - risk.alpha)]
        lower, upper = np.r_[lower, -np.inf, np.zeros(count)], np.r_[upper, np.full(count + 1, np.inf)]

    highs, matrix = highspy.Highs(), csr_array(matrix)
    highs.silent()
    highs.setOptionValue("qp_regularization_value", 0.0)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.addVars(len(cost), lower, upper)
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    highs.addRows(len(row_lower), row_lower, row_upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    for column in np.flatnonzero(integer):
        highs.changeColIntegrality(column, highspy.HighsVarType.kInteger)
    if curvature.any():
        hessian = csr_array(diags_array(curvature))
        highs.passHessian(size, hessian.nnz, 1, hessian.indptr, hessian.indices, hessian.data)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal, highs.getModelStatus()
    primal, dual = np.array(highs.getSolution().col_value), np.array(highs.getSolution().row_dual)
    duals = np.split(dual, np.cumsum([len(model.row_lower) for model in models]))
    solutions = [ScenarioSolution(primal[place], own) for place, own in zip(places, duals, strict=False)]
    return solutions, highs.getObjectiveValue()


def compare_with_pypsa(network, **keywords):
    """Solve a network both ways, check that costs agree, and return PyPSA's copy."""
    reference = network.copy()
    outcome = reference.optimize(solver_options={"output_flag": False, "qp_regularization_value": 0.0}, **keywords)
    assert outcome == ("ok", "optimal")
    total = solve_stacked(network, **keywords)
    assert total == pytest.approx(reference.objective + reference.objective_constant, rel=1e-7)
    assert network.objective == pytest.approx(reference.objective, rel=1e-7)
    assert network.objective_constant == pytest.approx(reference.objective_constant, rel=1e-9)
    return reference
