S = S(-1) - tau(-1)*S(-1) - spark;
I = (1 - pi_r - pi_d)*I(-1) + tau(-1)*S(-1) + spark;
R = R(-1) + pi_r*I(-1);
D = D(-1) + pi_d*I(-1);
