/** A platform's own ids. They are opaque, and branded so that one kind cannot be passed for another. */
export type RoomId = string & { readonly brand: "RoomId" };
export type MessageId = string & { readonly brand: "MessageId" };
export type UserId = string & { readonly brand: "UserId" };

export const roomId = (id: string): RoomId => id as RoomId;
export const messageId = (id: string): MessageId => id as MessageId;
export const userId = (id: string): UserId => id as UserId;

export type Json = null | boolean | number | string | readonly Json[] | { readonly [key: string]: Json | undefined };
