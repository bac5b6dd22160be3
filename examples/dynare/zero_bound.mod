// A New Keynesian model in which the natural rate turns negative for eight quarters.
// The zero lower bound is a max, or with -D mcp=1 a complementarity condition.
var x (long_name='Output gap') infl (long_name='Inflation') i (long_name='Nominal rate');
varexo natural;
parameters beta kappa phi_pi phi_x;
beta = 0.99; kappa = 0.05; phi_pi = 1.5; phi_x = 0.125;

model;
  # rule = 1/beta - 1 + phi_pi*infl + phi_x*x;
  x = x(+1) - (i - infl(+1) - natural);
  infl = beta*infl(+1) + kappa*x;
  @#ifdef mcp
    [name='Taylor rule', mcp='i > 0']
    i = rule;
  @#else
    i = max(0, rule);
  @#endif
end;

initval; natural = 1/beta - 1; i = natural; end;
steady;

shocks;
  var natural; periods 1:8, 9 10; values -0.01 (0.002*2) 0.008;
end;

perfect_foresight_setup(periods=60);
@#ifdef mcp
  perfect_foresight_solver(lmmcp);
@#else
  perfect_foresight_solver;
@#endif
