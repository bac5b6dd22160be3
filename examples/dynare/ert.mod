// The SIR-macro model of Eichenbaum, Rebelo and Trabandt (2021), with a containment tax.
// Period 1 is their week 0. Welfare is S*Us + I*Ui in that period.
// It is their basic model; set kappa, delta_c and delta_v for the others.

var S (long_name='Susceptible') I (long_name='Infected') R (long_name='Recovered')
    D (long_name='Dead') tau (long_name='Chance of infection')
    ns ni nr transfer Us Ui Ur;
varexo spark (long_name='First infections') mu (long_name='Containment rate');
parameters A theta betta $\beta$ phi pi_1 pi_2 pi_3 pi_r pi_d initial_infected kappa delta_c delta_v;

A = 58000/52/28;
theta = 1/28^2;
betta = 0.96^(1/52);
phi = 0.8;
pi_1 = 7.840842440607793e-08;
pi_2 = 1.2442165221122063e-04;
pi_3 = 0.3901863013343879;
pi_d = 0.005*7/18;
pi_r = 7/18 - pi_d;
initial_infected = 0.001;
kappa = 0; delta_c = 0; delta_v = 0;

model;
  # cs = (A*ns + transfer)/(1 + mu);
  # ci = (A*phi*ni + transfer)/(1 + mu);
  # cr = (A*nr + transfer)/(1 + mu);
  # spared = (1 - delta_v)*Us(+1) + delta_v*Ur(+1);
  # stake = betta*(spared - Ui(+1));
  # died = (pi_d + kappa*I(-1)^2)*I(-1);
  # untreated = (1 - pi_r - pi_d - kappa*I^2)*Ui(+1) + pi_r*Ur(+1);
  S = (1 - tau(-1))*S(-1) - spark;
  I = (1 - pi_r)*I(-1) - died + tau(-1)*S(-1) + spark;
  R = R(-1) + pi_r*I(-1);
  D = D(-1) + died;
  tau = I*(pi_1*cs*ci + pi_2*ns*ni + pi_3);
  [name='hours of the susceptible']
  theta*ns + stake*pi_2*I*ni = A/(1 + mu)*(1/cs - stake*pi_1*I*ci);
  theta*ni = A*phi/((1 + mu)*ci);
  theta*nr = A/((1 + mu)*cr);
  [name='government budget']
  transfer*(S + I + R) = mu*(S*cs + I*ci + R*cr);
  Us = log(cs) - theta/2*ns^2 + betta*spared - tau*stake;
  Ui = log(ci) - theta/2*ni^2 + betta*((1 - delta_c)*untreated + delta_c*Ur(+1));
  Ur = log(cr) - theta/2*nr^2 + betta*Ur(+1);
end;

steady_state_model;
  S = 1; I = 0; R = 0; D = 0; tau = 0; transfer = 0;
  ns = 1/sqrt(theta); ni = ns; nr = ns;
  Ur = (log(A*nr) - 1/2)/(1 - betta);
  Us = Ur;
  cured = delta_c + (1 - delta_c)*pi_r;
  Ui = (log(A*phi*ni) - 1/2 + betta*cured*Ur)/(1 - betta*(1 - delta_c)*(1 - pi_r - pi_d));
end;
steady;

shocks;
  var spark; periods 1; values (initial_infected);
end;

perfect_foresight_setup(periods=250);
perfect_foresight_solver;
