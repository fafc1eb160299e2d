/** What is wrong, and how to put it right. Neither may hold a secret's value. */
export interface Advice {
  /** Completes a sentence that starts with the key, the line or the file. */
  readonly problem: string;
  readonly fix: string;
}

/** Thrown where the cause is known, and caught where the line and the key are. */
export class Refusal extends Error implements Advice {
  readonly problem: string;
  readonly fix: string;

  constructor({ problem, fix }: Advice) {
    super(problem);
    this.problem = problem;
    this.fix = fix;
  }
}
