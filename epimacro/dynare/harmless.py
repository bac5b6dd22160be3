"""All that is known not to change a perfect-foresight result. Nothing else is ever ignored.

The lists follow the manual and the source of Dynare 5.3, with the further names of Dynare 4 and 6.
"""


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


#: Flags of the `dynare` command itself, which a file may give in its first line.
HARMLESS_FLAGS = _names("""
    console debug fast json jsonderivsimple jsonstdout linemacro minimal_workspace noclearall
    nocommutativity noemptylinemacro nograph nointeractive nolinemacro nolog nopathchange
    nopreprocessoroutput nostrict notime notmpterms nowarn onlyclearglobals params_derivs_order
    savemacro stochastic use_dll warn_uninit
""")

#: Dynare's statements that print, draw or save, or serve only its stochastic commands.
REPORTS = _names("""
    check collect_latex_files dynasave dynatype evaluate_planner_objective model_diagnostics
    model_info print_bytecode_dynamic_model print_bytecode_static_model rplot
    save_params_and_steady_state set_time varexobs varobs write_latex_definitions
    write_latex_dynamic_model write_latex_original_model write_latex_parameter_table
    write_latex_prior_table write_latex_static_model write_latex_steady_state_model
""")
REPORT_BLOCKS = _names("""
    epilogue estimated_params estimated_params_bounds estimated_params_init observation_trends
    optim_weights shock_groups
""")

#: Options that choose how Dynare searches and what it prints, by statement.
_SEARCH = "markowitz maxit noprint print solve_algo tolf tolx"
HARMLESS_OPTIONS = {
    "model": _names("""
        balanced_growth_test_tol block bytecode cutoff linear mfs no_static parallel_local_files
        static_mfs use_dll
    """),
    "var": _names("log"),
    "values": _names("all_values_required"),
    "steady": _names(f"{_SEARCH} fsolve_options non_zero"),
    "solver": _names(f"""{_SEARCH} allow_nonfinite_values check_jacobian_singularity
        endogenous_terminal_period homotopy_initial_step_size homotopy_min_step_size
        homotopy_step_size_increase_success_count iter_maxit iter_tol gmres_restart
        minimal_solving_periods no_homotopy preconditioner steady_markowitz
        steady_maxit steady_solve_algo steady_tolf steady_tolx
    """),
    "ramsey_model": _names("instruments planner_discount_latex_name"),
}

#: Fields of `options_` that tune Dynare's search, its output, or its stochastic commands.
HARMLESS_SETTINGS = _names("""
    TeX ar console_mode debug deterministic_simulation_initialization dr_display_tol drop dynatol
    endogenous_terminal_period ep figures graph_format graph_save_formats graphics gstep hp_filter
    huge_number initial_period irf jacobian_flag markowitz maxit maxit_ mcppath
    minimal_solving_periods no_graph no_homotopy nocorr nodecomposition nodisplay nofunctions
    nograph nointeractive nomoments noprint order pruning qz_criterium qz_zero_threshold ramsey
    replic rplottype scalv simul_replic slowc solve_maxit solve_tolx steady threads timing
    trust_region_initial_step_bound_factor verbosity
""")
HARMLESS_IN_SIMUL = _names("""
    check_jacobian_singularity homotopy_initial_step_size homotopy_min_step_size
    homotopy_step_size_increase_success_count maxit steady_markowitz steady_maxit
    steady_solve_algo steady_tolf steady_tolx
""")

#: Functions of Matlab, Octave, Dynare and common add-ons that only print, draw or write.
HARMLESS_CALLS = REPORTS | _names("""
    annotation area axes axis bar bar3 barh beep box boxplot camlight caxis cla clabel clc clf close
    colorbar colormap colororder contour contourf copyobj csvwrite datetick dbclear dbstop
    delete diary disp disp_dr disp_steady_state disp_verbose display dlmwrite dprintf drawnow
    dyn_figure dyn_latex_table dyn_saveas dyntable echo errorbar export_fig exportgraphics fclose
    fdisp fflush figure fill fontsize format fplot fprintf fputs fwrite gca gcf graphics_toolkit
    grid hgexport hgsave hist histogram hline hold home imagesc legend line linkaxes loglog
    matlab2tikz mesh mkdir more movegui nexttile openfig orient page_screen_output patch pause
    pbaspect pie pkg plot plot3 plotyy print printf printline profile puts quiver rectangle refline
    rehash rmdir rng saveas savefig scatter scatter3 semilogx semilogy set sgtitle shading shg
    skipline spy stairs stem subplot subtitle suplabel suptitle surf surfc text tic tightfig
    tiledlayout title toc uistack view vline waitbar warning which who whos writecell writematrix
    writetable xlabel xlim xline xlswrite xtickangle xtickformat xticklabels xticks ylabel ylim
    yline ytickangle ytickformat yticklabels yticks yyaxis zlabel zlim
""")

#: Fields of `M_` and `oo_` that no deterministic command reads.
HARMLESS_FIELDS = {
    "M_": _names("""
        Correlation_matrix Correlation_matrix_ME H Sigma_e dname endo_names_long endo_names_tex
        exo_det_length exo_names_long exo_names_tex param_names_long param_names_tex
        sigma_e_is_diagonal
    """),
    "oo_": _names("deterministic_simulation dr gui irfs planner_objective_value time"),
}

#: Functions that write or remove a file. Once one is skipped, that file on disk may be stale.
WRITERS = _names("""
    csvwrite delete diary dlmwrite fopen save writecell writematrix writetable xlswrite
""")
