// Package images gives clients on slow links smaller JPEG and PNG images. It follows the response
// filter of Loon and Bharghavan.
package images
