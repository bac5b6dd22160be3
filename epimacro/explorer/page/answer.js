// What is known of one question's answer. Replies come in stages, and may come late.

export class Answer {
  asked = 0;
  description = null;
  version = "";
  /** For each run, the last that came, with the id of its request. */
  runs = {};
  shown = 0;
  finished = 0;
  error = null;
  share = "-";
  commands = [];

  /** Whether the reply was taken. An old one never replaces a newer one. */
  take(reply) {
    if (reply.id < this.shown) return false;
    this.shown = reply.id;
    if (reply.stage === "description") {
      if (reply.name !== this.description?.name) this.runs = {};
      [this.description, this.version] = [reply, reply.version];
    } else if (reply.error) {
      this.fail(reply.id, reply.stage, reply.error);
    } else {
      if (reply.stage === "equilibrium") {
        delete this.runs.own;
        if (reply.final) delete this.runs.best;
        this.commands = reply.commands;
      }
      for (const [name, run] of Object.entries(reply.runs)) this.runs[name] = { ...run, id: reply.id };
      if (reply.stage === "optimum" || this.error?.stage !== "optimum" || reply.final) this.error = null;
      this.share = reply.share ?? this.share;
      if (reply.final) this.finished = reply.id;
    }
    return true;
  }

  fail(id, stage, text) {
    this.shown = this.finished = id;
    this.error = { id, stage, text };
  }

  get busy() {
    return this.finished < this.asked;
  }

  /** "failed" or "waiting" for a run that does not answer the question now asked, else "". */
  standing(name) {
    const { error, runs } = this;
    if (error && (error.stage !== "optimum" || name === "best")) return "failed";
    return runs[name].id < this.asked ? "waiting" : "";
  }
}
