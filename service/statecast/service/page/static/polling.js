// Repeats the jobs that keep a view fresh, and owns up when it is not.

import { byId, show } from "./dom.js";
import { Trouble } from "./server.js";
import { clockTime, duration } from "./times.js";

const LATE = 4000;  // and up to twice that for a job that is slow, or has yet to finish once
// A job rests for this many times as long as it took, so that open pages cannot keep a server busy.
const REST = 4, LONGEST_REST = 30_000;

const running = new Set();

export class Job {
  // In a tab that is out of sight it stops, unless it has a pause for that too.
  constructor(work, pause, hiddenPause) {
    Object.assign(this, { work, pause, hiddenPause, took: Infinity });
  }

  // At once, dropping any answer that is still on its way.
  start() {
    this.controller?.abort();
    clearTimeout(this.timer);
    running.add(this);
    return this.run((this.controller = new AbortController()).signal);
  }

  stop() {
    this.controller?.abort();
    clearTimeout(this.timer);
    running.delete(this);
    this.trouble = this.asked = this.answered = null;
    report();
  }

  async run(signal) {
    const began = Date.now();
    this.asked ??= began;
    const error = await this.work(signal).then(() => null, (reason) => reason);
    if (signal.aborted) return;
    if (error && !(error instanceof Trouble)) console.error(error);
    this.trouble = error && (error instanceof Trouble ? error.message : `The page failed: ${error.message}.`);
    this.asked = null;
    if (!error) [this.answered, this.took] = [Date.now(), Date.now() - began];
    report();
    const rest = error ? 0 : Math.min(REST * this.took, LONGEST_REST);
    const pause = Math.max(rest, (document.hidden && this.hiddenPause) || this.pause);
    this.timer = setTimeout(() => (!document.hidden || this.hiddenPause) && this.run(signal), pause);
  }
}

function report() {
  const jobs = [...running], now = Date.now();
  const late = jobs.some(({ asked, took }) => asked && now - asked > LATE + Math.min(took, LATE));
  const trouble = jobs.find((job) => job.trouble)?.trouble ?? (late && "The server has not answered yet.");
  const answered = Math.min(...jobs.map((job) => job.answered ?? Infinity)), any = answered < Infinity;
  const banner = trouble ? [trouble, any && ` What you see is from ${clockTime(answered, true)}.`] : [];
  show(byId("trouble"), banner);
  byId("trouble").hidden = !trouble;
  show(byId("updated"), any && (trouble ? `updated ${duration(now - answered)} ago` : "live"));
  document.body.classList.toggle("stale", Boolean(trouble));
}

setInterval(report, 500);
document.addEventListener("visibilitychange", () => document.hidden || running.forEach((job) => job.start()));
