import java.util.Arrays;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;

/** The pool workload of bench/README.md on ThreadPoolExecutor. */
public final class Pool {
  public static void main(String[] words) throws InterruptedException {
    if (words.length == 2 && words[0].equals("version")) {
      System.out.println("version " + Runtime.version());
    } else if (words.length == 4 && words[0].equals("pool")) {
      // Each round's report replaces the one before, so the earlier rounds are a warm-up.
      for (int round = 0; round < Integer.parseInt(words[3]); round++) {
        run(Integer.parseInt(words[1]), Integer.parseInt(words[2]));
      }
    } else {
      System.err.println("usage: Pool pool THREADS JOBS ROUNDS");
      System.exit(2);
    }
  }

  private static void run(int threads, int jobs) throws InterruptedException {
    long[] results = new long[jobs];
    var pool =
        new ThreadPoolExecutor(threads, threads, 0, TimeUnit.SECONDS, new LinkedBlockingQueue<>());
    pool.prestartAllCoreThreads();
    System.gc();
    long start = System.nanoTime();
    for (int job = 0; job < jobs; job++) {
      int index = job;
      pool.execute(() -> results[index] = index);
    }
    pool.shutdown();
    pool.awaitTermination(1, TimeUnit.MINUTES);
    long elapsed = System.nanoTime() - start;
    System.out.println("ns " + elapsed);
    System.out.println("answer " + Arrays.stream(results).sum());
  }
}
