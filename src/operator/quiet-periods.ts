/**
 * Gives an id to each stretch of time in which this process has seen no app's Pod on a claim. A worker that gets the
 * same id with two permits to commit knows that no Pod came and went between them. A restarted operator cannot vouch
 * for the time before, and so gives new ids.
 */
import { randomUUID } from 'node:crypto';

export class QuietPeriods {
  readonly #ids = new Map<string, string>();

  current(claimKey: string): string {
    const id = this.#ids.get(claimKey) ?? randomUUID();
    this.#ids.set(claimKey, id);
    return id;
  }

  end(claimKey: string): void {
    this.#ids.delete(claimKey);
  }
}
