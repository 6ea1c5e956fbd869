package wire

import (
	"bufio"
	"bytes"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestEveryCookieIsSeenAsItWasSent(t *testing.T) {
	for _, lines := range [][]string{nil, {`user=CAMPUS\ann`}, {`_ga=1; state={"id":7}`}, {`a="b"; c`, `d=\`}, {"="}} {
		head := AppendHead(nil, "GET http://a.test/ HTTP/1.1", http.Header{"Host": {"a.test"}, "Cookie": lines})
		r, err := ReadRequest(bufio.NewReader(bytes.NewReader(head)))
		require.NoError(t, err)
		assert.Equal(t, lines, r.Header["Cookie"])
	}
}
