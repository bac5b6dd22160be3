// Modèle de Solow avec habitudes: a file in Latin-1, started away from its steady state.
/* With initval and endval but no steady, the first gives the start and the second the end. */
var k $k$ (long_name='Capital par tête'), s (long_name='Épargne');
varexo n;
parameters alpha, delta, target;
alpha = 0.3; delta = 0.1; target = 0.2;
growth = 0.01;

model;
  [name='accumulation']
  (1 + n)*k = (1 - delta)*k(-1) + s*k(-1)^alpha;  % per head
  s - 0.5*s(-1) - 0.3*s(+1) - 0.2*target;
end;

initval; k = 0.5; s = 0.1; n = growth; end;
endval; s = target; n = 2*growth; k = (s/(delta + n))^(1/(1 - alpha)); end;
mshocks; var n; periods 5:9; values 1.5; end;

perfect_foresight_setup(periods=250);
perfect_foresight_solver(maxit=50);
