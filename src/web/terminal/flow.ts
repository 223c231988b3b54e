/** Bounds on the output that may be on its way or waiting to be drawn. */
const WINDOW_BYTES = { least: 32 * 1024, most: 8 * 1024 * 1024 };
/** Output queued beyond what the network needs: enough to keep the emulator busy across a frame. */
const SLACK_MS = 40;
/** How many of the latest round trips the shortest is taken from. A flood lengthens the others. */
const ROUND_TRIPS_KEPT = 12;

export interface Ack {
  bytes: number;
  window: number;
}

/**
 * Flow control for one socket.
 *
 * Whatever is in the window has to be drawn before Ctrl-C shows, so the window is what this
 * browser gets through in two round trips. While the window is the limit, that doubles it at each
 * measurement; once the link or the emulator is, it holds still.
 */
export class Flow {
  window = WINDOW_BYTES.least;
  private processed = 0;
  private acked = 0;
  private sample = { at: 0, processed: 0 };
  private roundTrips: number[] = [];

  noteRoundTrip(ms: number): void {
    this.roundTrips = [...this.roundTrips, ms].slice(-ROUND_TRIPS_KEPT);
  }

  /** Counts bytes that the emulator has finished with, and returns an ack when one is due. */
  finish(bytes: number, now: number): Ack | null {
    this.processed += bytes;
    if (this.processed - this.acked < WINDOW_BYTES.least / 2) return null;
    this.acked = this.processed;
    this.measure(now);
    return { bytes: this.processed, window: this.window };
  }

  private measure(now: number): void {
    const roundTrip = this.roundTrips.length > 0 ? Math.min(...this.roundTrips) : 0;
    const elapsed = now - this.sample.at;
    if (elapsed < roundTrip + SLACK_MS) return;
    const bytesPerMs = (this.processed - this.sample.processed) / elapsed;
    const wanted = Math.round(bytesPerMs * (2 * roundTrip + SLACK_MS));
    this.window = Math.min(Math.max(wanted, WINDOW_BYTES.least), WINDOW_BYTES.most);
    this.sample = { at: now, processed: this.processed };
  }
}
