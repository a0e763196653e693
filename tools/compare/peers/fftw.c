// The published coupling algorithm on FFTW, for comparison.
//
//   fftw WISDOM analyze FILE SERVICE BUFFER UNIT PERIOD
//   fftw WISDOM convolve SIZE
//
// The first reads whole bits a slot, and prints for each period the lower and the
// upper mean queue at its end, and then the lower and the upper P(full). The
// second prints the nanoseconds of one convolution, at best.
#include <fftw3.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

typedef struct {
  int size;
  double *real;
  fftw_complex *freq, *kernel;
  fftw_plan to, from;
} Convolver;

static Convolver convolver(int size, const char *wisdom) {
  Convolver c = {size, fftw_alloc_real(size), fftw_alloc_complex(size / 2 + 1), fftw_alloc_complex(size / 2 + 1), 0, 0};
  int known = fftw_import_wisdom_from_filename(wisdom);
  c.to = fftw_plan_dft_r2c_1d(size, c.real, c.freq, FFTW_MEASURE | FFTW_DESTROY_INPUT);
  c.from = fftw_plan_dft_c2r_1d(size, c.freq, c.real, FFTW_MEASURE);
  if (!known) fftw_export_wisdom_to_filename(wisdom);
  memset(c.real, 0, size * sizeof *c.real);
  return c;
}

// Takes what is in c->real as the kernel.
static void set_kernel(Convolver *c) {
  fftw_execute(c->to);
  for (int i = 0; i <= c->size / 2; i++)
    for (int part = 0; part < 2; part++) c->kernel[i][part] = c->freq[i][part] / c->size;
}

static void convolve(Convolver *c) {
  fftw_execute(c->to);
  double *restrict f = *c->freq;
  const double *restrict k = *c->kernel;
  for (int i = 0; i <= c->size; i += 2) {
    double a = f[i], b = f[i + 1];
    f[i] = a * k[i] - b * k[i + 1];
    f[i + 1] = a * k[i + 1] + b * k[i];
  }
  fftw_execute(c->from);
}

static int time_convolution(int size, const char *wisdom) {
  Convolver c = convolver(size, wisdom);
  c.real[1] = 1;
  set_kernel(&c);
  for (int i = 0; i < size; i++) c.real[i] = i % 7;
  double best = INFINITY;
  for (int round = 0, times = 1 + (1 << 21) / size; round < 7; round++) {
    struct timespec a, b;
    clock_gettime(CLOCK_MONOTONIC, &a);
    for (int i = 0; i < times; i++) convolve(&c);
    clock_gettime(CLOCK_MONOTONIC, &b);
    best = fmin(best, ((b.tv_sec - a.tv_sec) * 1e9 + (b.tv_nsec - a.tv_nsec)) / times);
  }
  printf("%f\n", best);
  return 0;
}

// Returns the numbers of a file, less the service, and their count in *n.
static long *read_moves(const char *path, long service, long *n) {
  FILE *f = fopen(path, "r");
  if (!f || fseek(f, 0, SEEK_END)) perror(path), exit(1);
  long length = ftell(f), *moves = malloc((length / 2 + 1) * sizeof *moves), v = 0;
  char *text = malloc(length);
  rewind(f);
  length = fread(text, 1, length, f);
  *n = 0;
  for (long i = 0; i < length; i++)
    if (text[i] == '\n') moves[(*n)++] = v - service, v = 0;
    else v = 10 * v + (text[i] - '0');
  return moves;
}

// One slot, on a tail of n cells: tail = kernel * tail + over.
static void step(Convolver *c, double *tail, const double *over, long n) {
  memcpy(c->real, tail, n * sizeof *tail);
  memset(c->real + n, 0, (c->size - n) * sizeof *tail);
  convolve(c);
  for (long x = 0; x < n; x++) tail[x] = c->real[x] + over[x];
}

// Runs one period of one chain on gcur. The moves are rounded up if up is 1.
static void run(Convolver *c, const long *moves, long slots, long unit, int up, double *gcur, long n) {
  double *over = calloc(3 * n + 1, sizeof *over), *gmin = over + n + 1, *gmax = gmin + n;
  memset(c->real, 0, c->size * sizeof *c->real);
  for (long t = 0; t < slots; t++) {
    double cells = (double)moves[t] / unit;
    long u = up ? ceil(cells) : floor(cells);
    if (labs(u) < n) c->real[u < 0 ? u + c->size : u] += 1.0 / slots;
    if (u > 0) over[(u < n ? u : n) - 1] += 1.0 / slots;
  }
  set_kernel(c);
  for (long x = n - 1; x >= 0; x--) over[x] += over[x + 1], gmax[x] = 1;
  for (long t = 0, apart = 1; t < slots && apart; t++) {
    step(c, gmin, over, n), step(c, gcur, over, n), step(c, gmax, over, n);
    long x = 0;
    while (x < n && gmax[x] - gmin[x] <= 1e-9) x++;
    apart = x < n;
  }
  free(over);
}

int main(int argc, char **argv) {
  if (argc == 4) return time_convolution(atoi(argv[3]), argv[1]);
  if (argc != 8) return fputs("usage: see the top of fftw.c\n", stderr), 2;
  long total, *moves = read_moves(argv[3], atol(argv[4]), &total);
  long unit = atol(argv[6]), n = atol(argv[5]) / unit, period = atol(argv[7]), reach = 0, size = 4;
  for (long t = 0; t < total; t++)
    if (labs(moves[t]) > reach) reach = labs(moves[t]);
  reach = reach / unit < n ? reach / unit + 1 : n;
  while (size < n + reach) size *= 2;
  // FFTW is as quick on these.
  if (size / 8 * 5 >= n + reach) size = size / 8 * 5;
  else if (size / 4 * 3 >= n + reach) size = size / 4 * 3;

  Convolver c = convolver(size, argv[1]);
  double *gcur = calloc(2 * n, sizeof *gcur);
  for (long first = 0; first < total; first += period) {
    for (int up = 0; up < 2; up++) {
      run(&c, moves + first, total - first < period ? total - first : period, unit, up, gcur + up * n, n);
      double mean = 0;
      for (long x = 0; x < n; x++) mean += gcur[up * n + x];
      printf("%.12e ", mean * unit);
    }
    printf("%.12e %.12e\n", gcur[n - 1], gcur[2 * n - 1]);
  }
  return 0;
}
