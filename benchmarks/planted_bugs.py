"""Plant one fault at a time in a copy of the package, and see that its check fails.

Arguments pick faults by the name of their test.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]


class Fault(NamedTuple):
    file: str
    text: str
    faulty_text: str
    test: str  # as pytest's -k takes it


FAULTS = [
    Fault(
        "models/_terms/structures.py",
        "+ np.log(sizes).sum()",
        "",
        "test_density_and_draws and icar",
    ),
    Fault(
        "models/kernels/factor.py",
        "np.sqrt(factor.U.diagonal())",
        "factor.U.diagonal()",
        "test_density_and_draws and leroux",
    ),
    Fault(
        "models/_densities.py",
        "log_odds - (y + dispersion) *",
        "log_odds - dispersion *",
        "test_families",
    ),
    Fault(
        "models/kernels/pointwise.py",
        "+ _NODES**2 / 2",
        "+ _NODES**2 / 2.1",
        "test_integrated_likelihood and poisson",
    ),
    Fault("models/_terms/pc_prior.py", "2 / 3", "0.6", "test_pc_prior"),
    Fault("models/_ops.py", "adjoint * Sparse", "-adjoint * Sparse", "test_tape_equals and bym2"),
    Fault("models/_response.py", "steps <= width", "steps < width", "test_suppressed_counts"),
    Fault(
        "models/_terms/structures.py",
        "return self.spectrum.logdet(rho[0], pt.log)",
        "return 0.0",
        "test_nc_sids_leroux",
    ),
    Fault(
        "models/_terms/structures.py",
        "if self.constraints is None else self.n - self.constraints.shape[0]",
        "if True else 0",
        "test_nc_sids_bym",
    ),
    Fault(
        "models/_terms/structures.py",
        "return 2 * sum(",
        "return sum(",
        "test_nc_sids_lag or matched",
    ),
    Fault(
        "models/_regression/multiplier.py",
        "rho[:, None] * slopes + theta",
        "slopes + theta",
        "test_impacts_equal",
    ),
    Fault(
        "models/_stm/fields.py",
        "(1 - phi**2 * (np.arange(self.periods) > 0))",
        "(1 + 0 * np.arange(self.periods))",
        "test_density_loo_field and separable-True",
    ),
    Fault(
        "models/kernels/ffbs.py",
        "math.sqrt(discount * variance[t])",
        "math.sqrt(variance[t])",
        "draws_match_the_dense",
    ),
    Fault(
        "models/steps/_ffbs.py",
        "self.rng.normal(",
        "self.rng.normal(0, 1.2, ",
        "test_the_step_runs_beside",
    ),
    Fault(
        "models/_multiscale/kernels/tree.py",
        "(np.arange(len(sizes)) >= self.n_top)",
        "0",
        "test_both_densities",
    ),
    Fault(
        "models/_multiscale/step.py",
        "tree.totals(noise_variance)",
        "2 * tree.totals(noise_variance)",
        "test_states_forecasts and ffbs",
    ),
    Fault(
        "models/_lee_carter/kernels/sweep.py",
        '["sigma2_kappa"], n_steps,',
        '["sigma2_kappa"], n_steps + 1,',
        "under_the_constraints and options2",
    ),
    Fault(
        "models/_sfc/kernels/moves.py",
        "log_ratio = areas.log_count_prior[new_count] - areas.log_count_prior[count]",
        "log_ratio = (areas.log_count_prior[new_count] - areas.log_count_prior[count]) / 2",
        "exact_enumeration and complete",
    ),
    Fault(
        "models/_gwr/kernels/weighting.py",
        "self.total_distance / (2 * bandwidth)",
        "self.total_distance / bandwidth",
        "test_a_learned_bandwidth",
    ),
    Fault(
        "models/_gwr/plan.py",
        "self.fixed_bandwidth = float(",
        "self.fixed_bandwidth = 1.1 * (",
        "match_mgwr",
    ),
    Fault(
        "models/_gwr/sweepers.py",
        'np.linalg.inv(point["Sigma"])',
        'np.linalg.inv(point["Sigma"]) / 2',
        "geweke and uniform-random-area",
    ),
    Fault(
        "models/_gwr/kernels/variances.py",
        "range(len(state.mu))",
        "range(len(state.mu) - 1)",
        "tiny_case and False-area",
    ),
    Fault(
        "models/_gwr/sweepers.py",
        "score=local.score",
        "score=0.9 * local.score",
        "tiny_case and True-cluster",
    ),
    Fault(
        "workflow/_checks/predictions.py",
        "plan.replicate_left_out(draws, rng)",
        "plan.replicate(draws, rng)[:, response.scored]",
        "the_pit_is_that_of_exact",
    ),
    Fault(
        "workflow/_results/life_table.py",
        "exprel(-hazard[..., group])",
        "(1 - hazard[..., group] / 2)",
        "expectancy_between_two_ages",
    ),
    Fault(
        "workflow/_inference/compiled.py",
        "_log_density(layout, point))",
        "2 * _log_density(layout, point))",
        "test_row_1_an_outlier",
    ),
    Fault(
        "models/_terms/field.py",
        "+ rank // margin.rank * margin.logdet",
        "+ space.n * self.n_columns // margin.rank * margin.logdet",
        "test_a_term_equals_dense and icar and ar1",
    ),
    Fault(
        "models/_terms/whitening.py",
        "direction.length * self._mean_prior(given).sd",
        "self._mean_prior(given).sd",
        "test_each_parameterisation",
    ),
    Fault(
        "models/_terms/leave_out.py",
        "variance + gain * x[k]",
        "variance + gain",
        "test_a_term_equals_dense and icar and ar1",
    ),
    Fault(
        "models/_terms/leave_out.py",
        "x[j] - ratio * x[k], g[j]",
        "x[j], g[j]",
        "test_a_term_equals_dense and proper_car and region",
    ),
    Fault(
        "models/_terms/directions.py",
        "(1 + (m < n))",
        "1",
        "test_a_term_equals_dense and sar and ar1",
    ),
    Fault(
        "models/_terms/walks.py",
        "np.abs(self._steps(len(gaps))) @ gaps / 2",
        "np.ones(len(self._steps(len(gaps))))",
        "test_a_term_equals_dense and dose and ar1 and rw2",
    ),
    Fault(
        "models/_terms/autoregression.py",
        "(1 - phi**2) / (1 - slope**2))",
        "1.0 + 0 * slope)",
        "test_a_term_equals_dense and dose and ar1 and rw2",
    ),
    Fault(
        "models/_terms/formula_terms.py",
        "and main.columns & own_others",
        "and False",
        "test_a_term_equals_dense and sar and ar1",
    ),
    Fault(
        "models/_terms/walks.py",
        "self.scale * differences.T",
        "differences.T",
        "test_a_forecast_continues and rw2",
    ),
    Fault(
        "models/_terms/continuation.py",
        "values = values + part.reported(longer)",
        "values = values + longer",
        "test_a_forecast_continues and leroux",
    ),
    Fault(
        "models/_regression/gaussian_lag.py",
        " - loadings[k] * score",
        "",
        "test_a_gaussian_lag_with_terms",
    ),
    Fault("models/_densities.py", "pt.log1p(-zero) + logp", "logp", "test_families_match_scipy"),
    Fault("models/_densities.py", "(large + k - 0.5)", "(large + k)", "test_huge_parameters"),
    Fault(
        "models/_families.py", "variance + zero * plain**2", "variance", "test_families_match_scipy"
    ),
    Fault(
        "models/_cell_likelihood.py",
        "(self.low == 0)",
        "(self.high == 0)",
        "test_integrated_likelihood and zero_inflated_poisson",
    ),
    Fault(
        "models/_cell_likelihood.py",
        " - (1 - share) * score**2",
        "",
        "test_derivatives_match and zero_inflated_poisson",
    ),
    Fault(
        "models/kernels/heavy_tails.py",
        "best = max(square, spread) if",
        "best = variance if",
        "test_integral_covers and student_t",
    ),
    Fault(
        "models/kernels/heavy_tails.py",
        "likelihood if likelihood < previous else 0.0",
        "likelihood - 13.0",
        "test_integral_covers and beta_binomial",
    ),
    Fault("models/_family_parameters.py", " - np.log(mass)", "", "test_the_prior_of_nu"),
    Fault(
        "models/_response.py",
        '(given["nu"] + 3)',
        '(given["nu"] + 1)',
        "test_effective_information",
    ),
    Fault(
        "models/_fixed.py", "for label in axes[0]]", "for label in labels]", "test_a_vector_is_read"
    ),
    Fault(
        "models/_priors.py",
        "shared(values,",
        "shared(np.asarray(values * (1 + 0.2 * values.ndim)),",
        "test_fixed_variances_give or test_fixed_coefficients_give",
    ),
    Fault(
        "workflow/_studies/fingerprint.py",
        "priors.fixed[key].tolist()",
        "key",
        "test_a_study_tells_fixed",
    ),
    Fault(
        "workflow/_inference/linearity.py",
        "((rv - candidate.mean) / unit)",
        "(rv / unit)",
        "exact_evidence and plain and normal",
    ),
    Fault(
        "workflow/_inference/linearity.py",
        "effect.entries, scale)",
        "effect.entries)",
        "test_each_draw_has_its_own_scales",
    ),
    Fault(
        "workflow/_inference/linearity.py",
        "elif rv in elsewhere:",
        "elif False:",
        "test_anything_else_is_conditional and potential",
    ),
    Fault(
        "workflow/_inference/linearity.py",
        "if not chosen or all(",
        "if True or all(",
        "test_anything_else_is_conditional and product",
    ),
    Fault(
        "workflow/_inference/loadings.py",
        "return FoundLoading(replace(field, removed_means=means), matrix)",
        "return FoundLoading(replace(field, removed_means=()), matrix)",
        "exact_evidence and centred and not icar",
    ),
    Fault("workflow/_results/likelihood.py", " and not is_pymcs", "", "test_a_format_1_likelihood"),
    Fault(
        "workflow/simulate/_terms.py",
        "return root[copies.pairs] / np.sqrt(variance_left[copies.pairs])",
        "return correlations",
        "test_correlations_among_three_copies_are_honoured",
    ),
    Fault(
        "workflow/simulate/_terms.py",
        "(coordinates - coordinates.mean())",
        "(np.arange(len(coordinates)) - coordinates.mean())",
        "test_the_response_is_the_sum_of_the_true_terms",
    ),
    Fault(
        "models/_wording.py",
        "np.sqrt(float(weibull[1])) * np.log(100)",
        "float(weibull[1]) * np.log(100) ** 2",
        "test_the_printed_tail_is_that_of_the_prior",
    ),
    Fault(
        "models/_plan.py",
        " or not holds(model, self.built)",
        "",
        "test_copies_print_alike_and_changed_models_do_not",
    ),
    Fault(
        "data_loaders/_strata.py",
        "strata=(*data.strata, pd.Index(levels, name=name))",
        "strata=(pd.Index(levels, name=name), *data.strata)",
        "cells_run",
    ),
    Fault(
        "data_loaders/_transforms.py",
        'if dim not in ("area", "time")]',
        'if dim == "group"]',
        "standardising_loaded",
    ),
    Fault(
        "data_loaders/_requirements.py",
        'if data.strata and "strata" not in',
        'if data.strata and "strata" in',
        "refuse_them",
    ),
    Fault("workflow/_storage/embedding.py", "tuple(strata))", "tuple(strata[::-1]))", "stored_fit"),
    Fault(
        "workflow/_results/alignment.py",
        "if dims == own_dims or",
        "if dims != own_dims or",
        "order_of_their",
    ),
    Fault(
        "models/_terms/correlation.py",
        " - pt.log1p(-(partial**2)).sum()",
        "",
        "agree_with_jags and multivariate",
    ),
    Fault(
        "models/_terms/pc_prior.py",
        "pt.log(jacobian / normaliser) - rate * d",
        "pt.log(jacobian / normaliser) + rate * d",
        "agree_with_jags and interaction",
    ),
    Fault(
        "models/_terms/formula_terms.py",
        "np.sqrt(np.mean(weight**2))",
        "np.mean(weight**2)",
        "agree_with_jags and varying_slope",
    ),
    Fault(
        "models/_terms/kinds.py",
        'Component("_spatial", Intrinsic(links, call.scaled), variance)',
        'Component("_spatial", Structure(links.shape[0]), variance)',
        "reproduce_the_published_inla_fit",
    ),
    Fault(
        "models/_regression/plan.py",
        "return predictor + shift, variance",
        "return predictor, variance",
        "several_terms_agrees_with_twenty_refits and varying_slope",
    ),
    Fault(
        "models/kernels/pareto.py",
        "np.minimum(quantiles, 1)",
        "quantiles",
        "test_loo_gives_arviz_values_warnings_and_errors",
    ),
    Fault(
        "models/kernels/pareto.py",
        "np.log(likelihood.mean(1))",
        "np.log(likelihood.sum(1))",
        "test_loo_gives_arviz_values_warnings_and_errors",
    ),
    Fault(
        "models/kernels/pareto.py",
        "draws[:, 1:]] = smoothed",
        "draws[:, :-1]] = smoothed",
        "test_weights_are_those_of_arviz",
    ),
    Fault(
        "workflow/_arviz.py",
        "    chosen[np.where(chosen, -np.inf, k).argmax()] = True\n",
        "",
        "test_one_high_k_among_many_cells_still_warns",
    ),
    Fault(
        "workflow/_results/conditional.py",
        " + gap**2 * (a.draws * b.draws / draws)",
        "",
        "test_criteria_by_blocks_are_those_of_whole_arrays",
    ),
    Fault(
        "models/kernels/exact_counts.py",
        " - y * np.log(dispersion)",
        "",
        "test_criteria_by_blocks_are_those_of_whole_arrays",
    ),
    Fault(
        "models/kernels/cholesky/supernodal.py",
        "shape, -1.0, mirrored",
        "shape, 1.0, mirrored",
        "test_a_factor_equals_dense_algebra",
    ),
    Fault(
        "models/kernels/cholesky/simplicial.py",
        "return x.take(shared.place, axis=0)",
        "return x.take(shared.order, axis=0)",
        "test_a_factor_equals_dense_algebra",
    ),
    Fault(
        "models/_terms/sparse_field.py",
        "anchors=self._space.anchored.shape[1]",
        "anchors=0",
        "test_a_term_equals_dense_algebra and icar",
    ),
    Fault(
        "models/_regression/latent_lag.py",
        'design = filtered(self.design, "lam")',
        'design = filtered(self.design, "rho")',
        "test_the_laplace_route_has_the_papers_models_right",
    ),
    Fault(
        "workflow/_inference/laplace/gaussian.py",
        ' - np.einsum("ij,ij->i", lost, lost)',
        "",
        "test_a_term_equals_dense_algebra and icar",
    ),
    Fault(
        "workflow/_inference/laplace/matching.py",
        "tilted.log_correction + distance / 2",
        "tilted.log_correction - 1e-2",
        "test_independent_effects_are_corrected",
    ),
    Fault(
        "workflow/_inference/laplace/matching.py",
        "cavity_mean = predictor - cavity_variance * score",
        "cavity_mean = predictor - 0.9 * cavity_variance * score",
        "test_independent_effects_are_corrected",
    ),
    Fault(
        "workflow/_inference/laplace/skewness.py",
        "(weights @ squares[rows]) / 12",
        "(weights @ squares[rows]) / 6",
        "test_pairs_of_rows_that_share_an_effect",
    ),
    Fault(
        "workflow/_inference/laplace/axes.py",
        "return by_axis + np",
        "return 0 * by_axis + np",
        "test_a_users_prior_and_the_marginal_likelihood",
    ),
    Fault(
        "workflow/_inference/laplace/drawing.py",
        "self.bandwidth * noise - shrinkage",
        "2 * self.bandwidth * noise - shrinkage",
        "test_a_users_prior_and_the_marginal_likelihood",
    ),
    Fault(
        "workflow/_inference/laplace/drawing.py",
        "max(np.sqrt(self._excess(rng)), 1)",
        "1",
        "test_a_lag_with_large_counts",
    ),
    Fault(
        "workflow/_inference/laplace/tracing.py",
        "_WIDE_SD = 0.45",
        "_WIDE_SD = 100",
        "test_ten_hyperparameters_beside_nuts",
    ),
    Fault(
        "workflow/_inference/laplace/search.py",
        "    for theta in starts:",
        "    for theta in starts[:0]:",
        "test_two_modes_are_both_integrated",
    ),
    Fault(
        "workflow/_inference/nuts/preconditioner.py",
        "draw[rotation.positions] @ rotation.matrix",
        "draw[rotation.positions] @ rotation.matrix.T",
        "test_nuts_on_a_large_map_starts_from_the_mode",
    ),
    Fault(
        "workflow/_results/estimates/weighting.py",
        "to_count = exposure\n",
        "to_count = ones * np.nanmean(exposure)\n",
        "test_regions_by_year_are_weighted",
    ),
    Fault(
        "workflow/_results/estimates/weighting.py",
        "weight = weight / np.bincount(row[first], weight[first])[row]",
        "weight = weight / np.bincount(row, weight)[row]",
        "test_direct_standardisation",
    ),
    Fault(
        "workflow/_results/estimates/weighting.py",
        "entries += equally if is_average",
        "entries += 0 * equally if is_average",
        "test_cells_that_are_absent",
    ),
    Fault(
        "workflow/_results/estimates/columns.py",
        "product[touched] +=",
        "product[touched] =",
        "test_regions_by_year_are_weighted",
    ),
    Fault(
        "workflow/_results/estimates/columns.py",
        "np.frexp(-values[:, draws])",
        "np.frexp(values[:, draws])",
        "test_differences_exceedance_and_ranks",
    ),
    Fault(
        "workflow/_results/estimates/columns.py",
        "to_exceed = threshold[0][threshold[1][rows]]",
        "to_exceed = threshold[0][threshold[1][rows]].mean(1, keepdims=True)",
        "test_differences_exceedance_and_ranks",
    ),
    Fault(
        "workflow/_results/estimates/source.py",
        "array = array.isel({dim: order})",
        "pass",
        "test_a_forecast_with_new_exposures",
    ),
    Fault(
        "workflow/_results/forecast_cells.py",
        "plan.exposure_ahead(ahead, given)",
        "plan.measured.exposure[rows.source_cells]",
        "test_a_forecast_with_new_exposures",
    ),
    Fault(
        "models/_lee_carter/plan.py",
        "self.measured = deaths.counts",
        "pass",
        "test_lee_carter_gives_rates",
    ),
    Fault(
        "workflow/_results/parameters.py",
        "is_last = name in working,",
        "is_last = False,",
        "test_arviz_starts_with_the_real",
    ),
    Fault(
        "workflow/_results/prior_density.py",
        "and not plan.priors.given and",
        "and",
        "test_log_priors_are_scipys",
    ),
    Fault(
        "workflow/_results/prior_density.py",
        "density = pm.logp(rv, value)",
        "density = 2 * pm.logp(rv, value)",
        "test_log_priors_are_scipys",
    ),
    Fault(
        "workflow/_checks/predictions.py",
        "_arviz.loo_weights(log_likelihood)",
        "softmax(0 * log_likelihood, axis=0)",
        "test_replicates_are_those_of_exact",
    ),
    Fault(
        "workflow/_checks/predictions.py",
        "rng.permuted(_resampled(predicted, weights, n_replicates, rng), axis=1)",
        "np.sort(_resampled(predicted, weights, n_replicates, rng), axis=1)",
        "test_zeros_have_the_poisson_binomial",
    ),
    Fault(
        "workflow/_checks/predictions.py",
        "possible[0] if len(possible)",
        "possible.min() if len(possible)",
        "test_zeros_have_the_poisson_binomial",
    ),
    Fault(
        "workflow/_checks/moran.py",
        "(residuals - residuals.sum(0) / np.maximum(is_known.sum(0), 1))",
        "(residuals - residuals.mean())",
        "test_morans_i_is_esdas",
    ),
    Fault(
        "workflow/_storage/export.py",
        'cell.data_type in "fe"',
        'cell.data_type in "e"',
        "test_excel_has_no_formula",
    ),
    Fault(
        "workflow/_report/report.py",
        "autoescape=True",
        "autoescape=False",
        "test_in_a_browser and True",
    ),
    Fault(
        "workflow/_report/page.js",
        "node.textContent = text",
        "node.innerHTML = text",
        "test_in_a_browser and True",
    ),
    Fault(
        "workflow/_report/page.js",
        "unit * this.nPeriods + period",
        "unit * this.nPeriods",
        "test_in_a_browser and True",
    ),
    Fault(
        "workflow/_report/section.py",
        'json.loads(fit.attrs.get("priors", "{}"))',
        "fit.plan.priors.used",
        "test_the_priors_are_the_users",
    ),
    Fault(
        "workflow/_results/measure.py",
        "observed, measured.exposure)",
        "observed, measured.size)",
        "test_known_variances_are_no_exposure",
    ),
    Fault(
        "workflow/plot/_terms.py",
        "draws = draws + fixed.reshape(",
        "draws = draws + 0 * fixed.reshape(",
        "test_a_varying_coefficient_has_the_fixed_one",
    ),
    Fault(
        "workflow/plot/_terms.py",
        "len(reading) == 1 and np.allclose",
        "np.allclose",
        "test_three_way_products",
    ),
    Fault(
        "workflow/plot/_terms.py",
        "knots.weights(x).toarray()",
        "knots.weights(x.round()).toarray()",
        "test_a_smooth_is_its_spline",
    ),
    Fault(
        "workflow/plot/_effects.py",
        "means.transpose(down, along).values",
        "means.transpose(down, along).values[::-1]",
        "test_age_by_year_is_a_heat_map",
    ),
    Fault(
        "workflow/plot/_maps.py",
        "threshold / (per or 1)",
        "threshold / unit.per",
        "test_rates_are_in_a_readable_unit",
    ),
    Fault(
        "workflow/plot/_maps.py",
        "(cells.crude, estimated)",
        "(cells.observed, estimated)",
        "test_crude_rates_are_mapped",
    ),
    Fault(
        "workflow/plot/_series.py",
        "past.isel(time=[-1])",
        "past.isel(time=[0])",
        "test_a_forecast_of_counts_joins",
    ),
    Fault(
        "workflow/plot/_observed.py",
        "cells.exposure if column is None else over(cells.exposure, column)",
        "cells.exposure",
        "test_held_out_rates_have_their_own_exposure",
    ),
    Fault(
        "workflow/plot/_rows.py",
        "[names[row] for row in rows[::-1]]",
        "[names[row] for row in rows]",
        "test_the_extremes_of_a_large_map",
    ),
    Fault(
        "workflow/plot/_tables.py",
        "by_place[place[rows]] = values[rows]",
        "by_place[place[rows]] = values[rows[::-1]]",
        "test_a_table_has_a_panel",
    ),
    Fault(
        "workflow/plot/_clusters.py",
        "maximize=True",
        "maximize=False",
        "test_matching_clusters_have_one_colour",
    ),
    Fault(
        "workflow/plot/_clusters.py",
        "np.lexsort((uses, -distances))[0]",
        "uses.argmin()",
        "test_many_clusters_differ",
    ),
    Fault(
        "workflow/plot/_ticks.py",
        "(widths[1:] + widths[:-1]) / 2 + 0.8 * size",
        "0.8 * size",
        "test_labels_thin_out",
    ),
    Fault(
        "models/_multiscale/kernels/trend_prior.py",
        "1 / eigenvalues**2]",
        "1 / eigenvalues]",
        "test_densities_with_drift and 5",
    ),
    Fault(
        "models/_multiscale/kernels/trend_prior.py",
        "np.sqrt(ratios @ basis.variances)",
        "(ratios @ basis.variances)",
        "test_prior_draws_with_drift",
    ),
    Fault(
        "models/_multiscale/kernels/trend_prior.py",
        "departures[..., 1:] += slope_changes[..., :-1].cumsum(2)",
        "departures += slope_changes.cumsum(2)",
        "test_trends_slopes and nuts",
    ),
    Fault(
        "models/_multiscale/kernels/trend_filter.py",
        "(2 * second + 1) / (6 * second)",
        "(2 * second + 1) / (3 * second)",
        "test_the_trend_filter",
    ),
    Fault(
        "models/_multiscale/step.py",
        "priors = self.prior_shapes.reshape(2, -1)",
        "priors = self.prior_shapes.reshape(2, -1)[::-1].copy()",
        "test_the_step_draws_both_ratios",
    ),
    Fault(
        "models/_multiscale/step.py",
        "tree.totals(~np.isnan(y)) > 0",
        "tree.totals(np.isnan(y)) == 0",
        "test_trends_slopes and ffbs",
    ),
    Fault(
        "models/_multiscale/misfit.py",
        "(len(tested) * len(nodes))",
        "len(nodes)",
        "test_the_limit_for_a_trend",
    ),
    Fault(
        "models/_multiscale/misfit.py",
        "rounding = 1 / 12 if",
        "rounding = 0.0 if",
        "test_a_few_equal_steps",
    ),
    Fault(
        "models/_multiscale/leaf_estimates.py",
        "own = together if pooled else",
        "own = together if False else",
        "test_variances_are_estimated_after_detrending",
    ),
    Fault(
        "models/_multiscale/kernels/noise_variance.py",
        "shift.clip(-limit, limit)",
        "shift + 0 * limit",
        "test_pooling_leaves_one_noisy",
    ),
    Fault(
        "models/kernels/partitions.py",
        "rng.permutation(by_batch)",
        "by_batch",
        "stuck_in_different_partitions",
    ),
    Fault(
        "models/kernels/partitions.py",
        "_BATCHES = 10 ",
        "_BATCHES = 500 ",
        "two_state_markov_chain",
    ),
    Fault(
        "models/kernels/partitions.py",
        "_LEVEL = 500, 0.99",
        "_LEVEL = 500, 0.3",
        "many_pairs_explain_is_no_alarm",
    ),
    Fault(
        "models/kernels/partitions.py",
        "np.argsort(variances)[-n_partners:]",
        "np.argsort(variances)[:n_partners]",
        "one_pair_of_a_large_map",
    ),
    Fault(
        "models/kernels/partitions.py",
        " and self.error <= MAX_ERROR",
        "",
        "slow_chains_do_not_pass",
    ),
    Fault(
        "models/_gwr/authors_plan.py",
        "Weighting(2 * self.distance,",
        "Weighting(self.distance,",
        "joint_density_is_that_of_the_program",
    ),
    Fault(
        "models/_gwr/kernels/authors_noise.py",
        "self.total_distance / (2 * bandwidth)",
        "self.total_distance / bandwidth",
        "authors_posterior_matches_jags",
    ),
    Fault(
        "models/_gwr/kernels/authors_jumps.py",
        "math.comb(n_old, before) / math.comb(n_new, after)",
        "math.comb(n_new, after) / math.comb(n_old, before)",
        "jumps_match_enumeration",
    ),
    Fault(
        "models/_gwr/kernels/authors_sticks.py",
        "density_ratio * below / kernels",
        "below / kernels",
        "test_the_authors_step_keeps_the_prior",
    ),
    Fault(
        "models/_gwr/kernels/authors_sticks.py",
        "math.lgamma(n_used) - math.log(",
        "-math.log(",
        "jumps_match_enumeration",
    ),
    Fault(
        "models/_gwr/kernels/authors_coefficients.py",
        "power = len(centre) / 2 + 1",
        "power = len(centre) / 2",
        "jumps_match_enumeration",
    ),
    Fault(
        "models/_gwr/dirichlet_plan.py",
        "return logsumexp(terms, axis=-1)",
        "return logsumexp(-(squares + np.log(2 * np.pi * variance)) / 2, axis=-1, b=weight)",
        "kernel_that_all_but_vanishes",
    ),
    Fault(
        "models/_lee_carter/separable.py",
        "columns * pt.log(precision / (2 * np.pi))",
        "pt.log(precision / (2 * np.pi))",
        "test_deviations_have_their_kronecker_priors",
    ),
    Fault(
        "models/_lee_carter/separable.py",
        ".sum() + of_rotation",
        ".sum()",
        "test_the_coordinates_of_a_deviation",
    ),
    Fault(
        "models/_lee_carter/separable.py",
        "return pt.log(self._conditional(inputs).sd).sum()",
        "return pt.log(self._conditional(inputs).sd).sum() + (value**2).sum() / 5",
        "test_with_known_parameters_the_deviations",
    ),
    Fault(
        "models/_lee_carter/noise.py",
        "[:, None, None] - log_rate)",
        "[:, None, None] - log_rate / 2)",
        "is_as_written and gaussian",
    ),
    Fault(
        "models/_lee_carter/plan.py",
        "change = change - self.shocks.in_last_period(draws)",
        "pass",
        "test_a_forecast_walks_on_from_beneath_the_shock",
    ),
    Fault(
        "models/_lee_carter/cohort.py",
        "+ step * rows.steps_ahead",
        "+ 0 * rows.steps_ahead",
        "test_cohorts_and_covariates_continue",
    ),
    Fault(
        "models/_sfc/kernels/moves.py",
        "ratio = count * choices**2 / (",
        "ratio = count * choices / (",
        "test_each_move_keeps and split",
    ),
    Fault(
        "models/_sfc/kernels/moves.py",
        "ratio *= n_partners / (others + 1)",
        "pass",
        "test_each_move_keeps and double_shift",
    ),
    Fault(
        "models/_sfc/kernels/moves.py",
        "ratio = _degree(areas, old) / _degree(areas, new)",
        "ratio = 1.0",
        "test_each_move_keeps and shift and not double",
    ),
    Fault(
        "models/_sfc/kernels/ladder.py",
        "power * gain - first_stage >",
        "power * gain - rough >",
        "test_a_misleading_screen",
    ),
    Fault(
        "models/_sfc/kernels/tessellation.py",
        " | lanes.where_equal(holder, other_vacated)",
        "",
        "test_local_updates_agree and components",
    ),
    Fault(
        "models/_sfc/kernels/tessellation.py",
        "covered &= claim < tessellation.unreached",
        "covered &= claim < 2 * tessellation.unreached",
        "test_local_updates_agree and wide",
    ),
    Fault(
        "models/_sfc/kernels/ladder.py",
        "        copy_cluster(search.trial, search.clusters, search.touched[k])",
        "        copy_cluster(search.trial, search.clusters, search.touched[0])",
        "test_local_updates_agree and euclidean",
    ),
    Fault(
        "models/_sfc/kernels/ladder.py",
        "power * gain - first_stage >",
        "power * gain >",
        "test_a_trusted_screen",
    ),
    Fault(
        "models/_sfc/kernels/approximation.py",
        "b += slope",
        "b += slope / 2",
        "test_the_surrogate_is_close",
    ),
    Fault(
        "models/_sfc/kernels/approximation.py",
        "10 * largest[:, None]",
        "0",
        "test_clusters_are_found_when_lam",
    ),
    Fault(
        "workflow/_inference/open_ended.py",
        "self.draws[factor - 1 :: factor],",
        "self.draws[::factor],",
        "test_going_on_gives",
    ),
    Fault(
        "models/_stm/kernels/marginal.py",
        "log_density += field.log_root + np.log(root.diagonal()).sum()",
        "log_density += field.log_root",
        "test_the_steps_density_equals",
    ),
    Fault(
        "models/_stm/kernels/mixture.py",
        "np.log(_CROSSED) + crossed",
        "np.log(_CROSSED) + whole",
        "test_jumps_give_modes",
    ),
    Fault(
        "models/_stm/kernels/jumping.py",
        "proposed.log_density - log_proposal - log_weight >",
        "proposed.log_density - state.log_density >",
        "test_jumps_give_modes",
    ),
    Fault(
        "models/_stm/step.py",
        "state.mean + rng.normal(size=len(state.mean)) @ state.root",
        "state.mean + state.root @ rng.normal(size=len(state.mean))",
        "test_the_step_agrees and False",
    ),
    Fault(
        "models/_stm/kernels/periods.py",
        "field_mean[..., None], absorbed @ effects.root.T]",
        "field_mean[..., None], 0 * absorbed]",
        "test_the_gradient_with_an_effect and general",
    ),
    Fault(
        "models/_stm/periods.py",
        "self.inner.forecast(rng, _without_periods(draws), ahead)",
        "self.inner.forecast(rng, draws, ahead)",
        "test_density_loo_field and general-True-True",
    ),
    Fault(
        "models/_stm/pooled.py",
        'self._member("tau2", draws, rng.normal(size=shape), np)',
        'self._member("tau2", draws, np.zeros(shape), np)',
        "test_pooled_forecasts_draw",
    ),
    Fault(
        "models/_stm/pooled.py",
        'sampled["gamma_first"] = capped',
        "pass",
        "test_the_pooled_joint_density",
    ),
    Fault(
        "models/_stm/dic.py",
        "x = kind.unbounded(old, np)",
        "x = kind.unbounded(column, np)",
        "test_dic4s_pooled_plug_in",
    ),
    Fault(
        "data_loaders/datasets/_papers.py",
        "graph=graph, geometry=outlines)",
        "geometry=outlines)",
        "test_each_region_has_its_own_outline",
    ),
    Fault(
        "workflow/_inference/nuts/ridge.py",
        "log_slope + log_sd.sum()",
        "log_sd.sum()",
        "test_the_map_along_a_ridge",
    ),
    Fault(
        "workflow/_inference/nuts/ridge.py",
        "if depths.max() < _SHALLOW:",
        "if depths.max() < 100:",
        "test_only_a_valley",
    ),
    Fault(
        "models/_terms/whitening.py",
        "return level, score - level * on_ones",
        "return level, score",
        "test_a_lagged_field_follows",
    ),
    Fault(
        "workflow/_inference/nuts/ridge.py",
        "self._in_model) + self._log_jacobian",
        "self._in_model)",
        "test_a_drifting_covariate and deprivation-True",
    ),
    Fault(
        "workflow/_results/compare.py",
        'if "diverging" in stats and',
        'if "divergent" in stats and',
        "test_compare_names_the_fit and fault0",
    ),
    Fault(
        "workflow/_results/compare.py",
        "if r_hat > _MAX_R_HAT:",
        "if r_hat > 2:",
        "test_compare_names_the_fit and fault1",
    ),
    Fault(
        "workflow/_results/compare.py",
        'return json.loads(fit.attrs["warnings"])',
        "return []",
        "test_compare_names_the_fit and fault2",
    ),
    Fault(
        "workflow/_results/compare.py",
        "result.pareto_k > result.good_k",
        "result.pareto_k > 9",
        "test_compare_names_the_fit and fault3",
    ),
    Fault(
        "workflow/_inference/laplace/drawing.py",
        "_MOST_ADDED_DEVIANCE = 0.5",
        "_MOST_ADDED_DEVIANCE = 1e9",
        "test_the_criteria_of_a_lag",
    ),
    Fault(
        "data_loaders/_maps/contiguity.py",
        "touch = shapely.intersects(",
        "touch = shapely.touches(",
        "test_contiguity_equals_shapelys and tokyo",
    ),
    Fault(
        "data_loaders/_maps/contiguity.py",
        "return _share_a_border(first, second)",
        "return _share_a_border(pairs.first_shape, pairs.second_shape)",
        "test_bricks_are",
    ),
    Fault(
        "data_loaders/_maps/graph_text.py",
        "weight = values if weighted else",
        "weight = values if True else",
        "test_a_gwt_files_numbers",
    ),
    Fault(
        "data_loaders/_maps/graph_text.py",
        ".where(starts_block).ffill()",
        ".where(starts_block).bfill().ffill()",
        "test_any_graph_in_any_layout",
    ),
    Fault(
        "data_loaders/_maps/islands.py",
        "if (half := half_turn(shapes)) is not None:",
        "if (half := None) is not None:",
        "test_nearest_is_measured",
    ),
    Fault(
        "data_loaders/_files/r_objects.py",
        "each[each > 0] - 1",
        "(each[each > 0] % 4)",
        "test_graphs_and_maps_from_r",
    ),
    Fault(
        "data_loaders/_weeks.py",
        "{year}-01-04",
        "{year}-01-03",
        "test_weeks_against",
    ),
    Fault(
        "data_loaders/_tables/numbers.py",
        "in_bulk[batch[two_ways.argmin()]] = False",
        "pass",
        "test_the_last_cell_can_settle",
    ),
    Fault(
        "data_loaders/_tables/layout.py",
        "is_kept &= ~repeats",
        "pass",
        "test_a_header_of_years_repeated",
    ),
    Fault(
        "data_loaders/_cumulative.py",
        "prepend=np.nan",
        "prepend=0",
        "test_running_totals",
    ),
]


def caught(fault: Fault) -> bool:
    file, old, new, test = fault
    with tempfile.TemporaryDirectory() as folder:
        package = Path(folder, "arealzoo")
        shutil.copytree(ROOT / "workflow", package)
        for part in ("models", "data_loaders"):
            shutil.copytree(ROOT / part, package / part)
        path = package / file.removeprefix("workflow/")
        source = path.read_text()
        assert old in source, f"{file} no longer holds {old!r}"
        path.write_text(source.replace(old, new))
        command = [sys.executable, "-m", "pytest", "-x", "-q", "--tb=line", "-k", test]
        run = subprocess.run(
            command,
            cwd=ROOT,
            env=os.environ | {"PYTHONPATH": folder},
            capture_output=True,
            text=True,
        )
    # A crash would prove nothing about the check.
    found = run.returncode == 1 and ("assert" in run.stdout.lower())
    print("caught" if found else "MISSED", test, flush=True)
    return found


if __name__ == "__main__":
    chosen = [f for f in FAULTS if any(word in f.test for word in sys.argv[1:] or [""])]
    with ThreadPoolExecutor(2) as pool:
        raise SystemExit(not all(list(pool.map(caught, chosen))))
