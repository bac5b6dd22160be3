% The one-channel model of Kubota's (2021) lecture, with the utility of its Dynare listing.
% Dynare needs the loop at the end to reach the answer. Try -D tax=0 for no lockdown.
@#ifndef tax
  @#define tax = 0.3
@#endif
@#define steps = 25
close all; clc;

var S, I, R, D, cs, Us, Ui, Ur;
varexo spark mu;
parameters contagion pi_r pi_d theta A betta;

pi_d = 0.005*7/18;  pi_r = 0.995*7/18;
betta = 0.96^(1/52);
A = 39.835;  theta = 0.001275;
contagion = 0;

model;
  # c = A/sqrt(theta)/(1 + mu);
  # u = log(c) - 0.5/(1 + mu)^2;
  # hours = (1 + mu)*cs/A;
  S = S(-1)*(1 - contagion*cs(-1)*I(-1)*A/sqrt(theta)/(1 + mu(-1))) - spark;
  S + I + R + D = S(-1) + I(-1) + R(-1) + D(-1);
  R - R(-1) = pi_r*I(-1);
  D - D(-1) = pi_d*I(-1);
  1 - theta*hours^2 = betta*contagion*cs*c*I*(Us(1) - Ui(1));
  Us = log(cs) - theta*hours^2/2 + betta*(Us(1) + contagion*cs*c*I*(Ui(1) - Us(1)));
  Ui = u + betta*(pi_r*Ur(1) + (1 - pi_r - pi_d)*Ui(1));
  Ur = u + betta*Ur(1);
end;

steady_state_model;
  S = 1; I = 0; R = 0; D = 0;
  cs = A/sqrt(theta);
  weekly = log(cs) - 0.5;
  Ur = weekly/(1 - betta);
  Us = Ur;
  Ui = (weekly + betta*pi_r*Ur)/(1 - betta*(1 - pi_r - pi_d));
end;

shocks;
  var spark; periods 1; values 0.001;
  var mu; periods 10:30; values @{tax};
end;

perfect_foresight_setup(periods = 100);
@#for step in 0:steps
  contagion = @{step}/@{steps}*5e-7;
  perfect_foresight_solver;
@#endfor

shown = [S I R D];   % plotting is skipped
for k = 1:4
  fprintf('%g%% at most\n', 100*max(shown(:, k)'));
end
