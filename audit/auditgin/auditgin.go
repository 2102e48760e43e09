// Package auditgin is package audit's middleware for Gin. It makes the same
// events, and leaves Gin's response writer as it is.
package auditgin

import (
	"context"
	"net/http"

	"github.com/gin-gonic/gin"

	"github.com/auditpipe/auditpipe/audit"
	"github.com/auditpipe/auditpipe/audit/internal/carry"
)

// Middleware is [audit.Publisher.Middleware] with Gin's route patterns. Below
// it, a *gin.Context serves as the context of an event. Only the options say
// which proxies are believed, since an engine's default is to believe all.
//
// Mount it after gin.Recovery, so that it sees a panic as one.
func Middleware(publisher *audit.Publisher, options audit.MiddlewareOptions) gin.HandlerFunc {
	if publisher == nil {
		return func(*gin.Context) {}
	}
	audited := publisher.Middleware(options)
	return func(c *gin.Context) {
		audited(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			r.Pattern = c.FullPath()
			c.Request = r
			c.Set(carry.Key, finder(r.Context()))
			returned := false
			defer func() {
				if returned || c.Writer.Written() {
					w.WriteHeader(c.Writer.Status())
				}
			}()
			c.Next()
			returned = true
		})).ServeHTTP(statusOnly{c.Writer}, c.Request)
	}
}

// finder prefers the request as it is now, since a later handler may have put
// another store or actor in its context.
func finder(first context.Context) carry.Finder {
	return func(ctx context.Context) []context.Context {
		if r, _ := ctx.Value(gin.ContextRequestKey).(*http.Request); r != nil {
			return []context.Context{r.Context(), first}
		}
		return []context.Context{first}
	}
}

// statusOnly takes the status that Gin has already dealt with, and sends nothing.
type statusOnly struct{ http.ResponseWriter }

func (statusOnly) WriteHeader(int) {}
