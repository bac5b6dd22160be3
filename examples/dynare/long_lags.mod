// Leads and lags of several periods, history, and most of the built-in functions.
var y p t phase;
varexo e g;
parameters a b;
a = 0.5; b = normcdf(-1) - normpdf(1, 0, 4);

model;
  y = a*y(-1) + 0.2*y(-3) + b*y(+2) + e + 0.5*e(-2) + 0.1*g(+3);
  p = 0.4*p(+1) + 0.3*p(-2) + erf(y) + atan(y(+3)) - min(sin(y), 0.2);
  t = abs(y - 3) + sqrt(exp(p)) + ln(2 + cos(p)) + log10(10 + y^2) + sign(y + 5) + cbrt(8 + y);
  phase = (y >= 0.5) + 2*(p < 0.3) + 4*(g != 0);
end;

initval; t = 3 + 1 + ln(3) + 1 + 1 + 2; phase = 2; end;
histval; y(0) = 0.4; y(-1) = 0.3; y(-2) = -0.2; p(-1) = 0.1; e(0) = 0.2; end;

dip = [0.3; -0.1; 0.05];
shocks;
  var e; periods 2:4; values (dip);
  var g; periods 10; values 1;
end;
simul(periods=150);
