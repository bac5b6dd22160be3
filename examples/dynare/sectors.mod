/* A SIR-macro model with several sectors that differ in contagion, in the manner of
   Krueger, Uhlig and Xie (2020). Choose the number of sectors with -D K=5. */
@#ifndef K
  @#define K = 3
@#endif
@#define sectors = 1:K
@#define risk(k) = 2*k/(K + 1)

var S I R D tau c Us Ui
@#for k in sectors
  c@{k} ${c_{@{k}}}$ (long_name='Consumption in sector @{k}')
@#endfor
;
varexo spark;
parameters contagion eta betta pi_r pi_d;
eta = 3; betta = 0.96^(1/52); pi_d = 0.005*7/18; pi_r = 7/18 - pi_d;
contagion = 0;
life = 8300;

model;
  # hours = 0
  @#for k in sectors
    + c@{k}
  @#endfor
  ;
  @#include "sectors_epidemic.inc"
  @#for k in sectors
    [name='demand in sector @{k}']
    (c/(@{K}*c@{k}))^(1/eta)/c = hours + betta*contagion*@{risk(k)}*I*(Us(+1) - Ui(+1));
  @#endfor
  c^(1 - 1/eta) = (1/@{K})^(1/eta)*(
  @#for k in sectors
    @#if k > 1
      +
    @#endif
    c@{k}^(1 - 1/eta)
  @#endfor
  );
  tau = contagion*I*(
  @#for k in sectors
    + @{risk(k)}*c@{k}
  @#endfor
  );
  Us = log(c) - (hours^2 - 1)/2 + betta*((1 - tau)*Us(+1) + tau*Ui(+1));
  Ui = betta*((1 - pi_r - pi_d)*Ui(+1) - pi_d*8300);
end;

initval;
  S = 1; c = 1;
  Ui = -betta*pi_d*life/(1 - betta*(1 - pi_r - pi_d));
  @#for k in sectors
    c@{k} = 1/@{K};
  @#endfor
end;
steady;

shocks; var spark; periods 1; values 0.001; end;
perfect_foresight_setup(periods=200);

for level = linspace(0.02, 0.6, 59)
  set_param_value('contagion', level);
  perfect_foresight_solver;
end
