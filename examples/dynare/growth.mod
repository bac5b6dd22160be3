// The neoclassical growth model after a permanent rise of 10% in productivity.
var c (long_name='Consumption') k (long_name='Capital') y (long_name='Output') gap;
varexo z (long_name='Productivity');
predetermined_variables k;
parameters alpha beta delta sigma rho;
alpha = 0.33; rho = 0.02; delta = 0.05; sigma = 2;
beta = 1/(1 + rho);

model;
  y = z*k^alpha;
  k(+1) = y - c + (1 - delta)*k;
  c^-sigma = beta*c(+1)^(-sigma)*(alpha*z(+1)*k(+1)^(alpha - 1) + 1 - delta);
  gap = y/STEADY_STATE(y) - 1;
end;

initval; z = 1; k = 8; c = 1.5; y = 2; end;
steady;
endval; z = 1.1; end;
steady;

perfect_foresight_setup(periods=300);
perfect_foresight_solver;
