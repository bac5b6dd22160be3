// A real business cycle model whose steady-state block sets a parameter, to give hours of 1/3.
@#define goods = ["c", "k", "h"]
@#define news = [(4, 0.02), (12, -0.01)]
var
@#for name in goods
  @{name}
@#endfor
  a;
varexo e;
parameters alpha beta delta rho psi;
alpha = 0.36; beta = 0.99; delta = 0.025; rho = 0.9;

model;
  # y = exp(a)*k(-1)^alpha*h^(1 - alpha);
  1/c = beta/c(1)*(1 - delta + alpha*exp(a(1))*(k/h(1))^(alpha - 1));
  psi*c/(1 - h) = (1 - alpha)*y/h;
  c + k = y + (1 - delta)*k(-1);
  [dynamic] a = rho*a(-1) + e;
  [static] a = 0;
end;

steady_state_model;
  a = 0; h = 1/3;
  k = h*(alpha/(1/beta - 1 + delta))^(1/(1 - alpha));
  output = k^alpha*h^(1 - alpha);
  c = output - delta*k;
  psi = (1 - alpha)*output/h*(1 - h)/c;
end;
steady;
check;

shocks;
  var e;
  periods
  @#for (date, size) in news
    @{date}
  @#endfor
  ;
  values
  @#for (date, size) in news
    (@{size})
  @#endfor
  ;
end;
perfect_foresight_setup(periods=400);
perfect_foresight_solver;
